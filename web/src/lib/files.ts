// Handing things to the user: files and shell commands.

import { type Json, pretty } from "./json";

export function saveFile(title: string, extension: string, content: Blob): void {
  const stem = title.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const anchor = document.createElement("a");
  anchor.href = URL.createObjectURL(content);
  anchor.download = `${stem.slice(0, 80).toLowerCase() || "looplab"}.${extension}`;
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 10_000);
}

export function saveJson(title: string, value: Json): void {
  saveFile(title, "json", new Blob([`${pretty(value)}\n`], { type: "application/json" }));
}

export async function copyText(content: string): Promise<void> {
  // The clipboard interface is missing where a lab's server speaks plain HTTP.
  if (navigator.clipboard) return navigator.clipboard.writeText(content);
  const fill = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", content);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error("The browser did not allow copying.");
}

const quoted = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;

export function curlCommand(definition: Json, needsToken: boolean): string {
  const url = new URL("v1/experiments?wait=60", document.baseURI).href;
  const token = needsToken ? ' -H "Authorization: Bearer $LOOPLAB_TOKEN"' : "";
  return `curl ${quoted(url)}${token} -d ${quoted(pretty(definition))}`;
}
