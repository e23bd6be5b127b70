// Makes what a secured broker needs: certificates, and NATS's chain of operator, account and user.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { generateKeyPairSync, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "./server.mjs";

/** A self-signed certificate, which is also its own authority. `name` is as in "IP:127.0.0.1". */
export function certificate(name) {
  const folder = temporaryFolder();
  const files = { cert: join(folder, "cert.pem"), key: join(folder, "key.pem") };
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test".split(" ");
  const rest = ["-addext", `subjectAltName=${name}`, "-out", files.cert, "-keyout", files.key];
  const { status, stderr } = spawnSync("openssl", [...request, ...rest]);
  assert.equal(status, 0, String(stderr));
  return files;
}

/** An NKey's text is its bytes and their CRC-16 (XMODEM), in base 32. */
function nkey(bytes) {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  const bits = [...bytes, crc & 255, crc >> 8].map((byte) => byte.toString(2).padStart(8, "0")).join("");
  const digit = (five) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"[Number.parseInt(five.padEnd(5, "0"), 2)];
  return bits.replace(/.{1,5}/g, digit);
}

/** The role, O, A or U, is the first letter of the public key and the second of the seed. */
function identity(role) {
  const { privateKey } = generateKeyPairSync("ed25519");
  const { x, d } = privateKey.export({ format: "jwk" });
  const [letter, seedLetter] = [role, "S"].map((text) => text.charCodeAt(0) - "A".charCodeAt(0));
  const seedPrefix = [(seedLetter << 3) | (letter >> 2), (letter & 3) << 6];
  return {
    privateKey,
    id: nkey([letter << 3, ...Buffer.from(x, "base64url")]),
    seed: nkey([...seedPrefix, ...Buffer.from(d, "base64url")]),
  };
}

function jwt(issuer, subject, claims) {
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const body = { iat: 1, iss: issuer.id, sub: subject.id, nats: { ...claims, version: 2 } };
  const signed = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(body)}`;
  return `${signed}.${sign(null, Buffer.from(signed), issuer.privateKey).toString("base64url")}`;
}

/** Returns a broker's settings, and the credentials file of its one user. */
export function operatorSetup() {
  const [operator, system, account, user] = ["O", "A", "A", "U"].map(identity);
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
  const settings = `
    operator: "${jwt(operator, operator, { type: "operator" })}"
    system_account: ${system.id}
    authorization { timeout: 60 }
    resolver: MEMORY
    resolver_preload: {
      ${system.id}: "${jwt(operator, system, { type: "account" })}"
      ${account.id}: "${jwt(operator, account, { type: "account", limits })}"
    }`;
  const block = (title, text) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n\n`;
  const file = join(temporaryFolder(), "user.creds");
  const token = jwt(account, user, { type: "user", ...unlimited });
  writeFileSync(file, block("NATS USER JWT", token) + block("USER NKEY SEED", user.seed));
  return { settings, file };
}
