// Signing in and out, and for an admin the lab's accounts.

import { useContext, useState } from "preact/hooks";
import { connection, send, url } from "../api/client";
import { useAction, useGet } from "../api/hooks";
import { SessionContext } from "../api/session";
import type { Page } from "../api/types";
import { formatDate, formatNumber } from "../lib/format";
import { useTitle } from "../lib/router";
import { Button, CopyButton, Dialog, TextField } from "../ui/controls";
import { PageHead, Panel, Table } from "../ui/layout";
import { Failure, Loaded, Note } from "../ui/states";

export function SignIn() {
  const action = useAction();
  const [token, setToken] = useState("");
  useTitle("Sign in");
  const submit = (event: Event) => {
    event.preventDefault();
    action.run(async () => {
      await send("POST", url(["session"]), { token: token.trim() });
      connection.set("up");
    });
  };
  return (
    <form class="panel stack sign-in" onSubmit={submit}>
      <h1>Sign in</h1>
      <p class="hint">
        This lab has accounts. Its admin can give you a token, or make one on the server with{" "}
        <code>looplab user add NAME</code>.
      </p>
      <label class="block-field">
        <span>Token</span>
        <input
          type="password"
          autocomplete="current-password"
          required
          value={token}
          onInput={(event) => setToken(event.currentTarget.value)}
        />
      </label>
      <Failure error={action.error} />
      <Button submit kind="primary" disabled={action.busy}>
        Sign in
      </Button>
    </form>
  );
}

interface User {
  name: string;
  admin: boolean;
  active: boolean;
  created_at: string;
  stored_bytes: number;
}

interface Issued {
  name: string;
  token: string;
}

function Users({ self }: { self: string }) {
  const users = useGet<Page<User>>(url(["users"]));
  const [asking, setAsking] = useState<{ to: "add" | "renew" | "revoke"; name: string } | null>(null);
  const [issued, setIssued] = useState<Issued | null>(null);
  const close = () => {
    setAsking(null);
    users.reload();
  };
  const row = ({ name, admin, active, created_at, stored_bytes }: User) => [
    name,
    active ? (admin ? "admin" : "member") : "revoked",
    formatDate(created_at),
    `${formatNumber(stored_bytes / 1e6, 3)} MB`,
    name !== self && (
      <div key="actions" class="actions end">
        <Button onClick={() => setAsking({ to: "renew", name })}>New token</Button>
        {active && <Button onClick={() => setAsking({ to: "revoke", name })}>Revoke</Button>}
      </div>
    ),
  ];
  return (
    <Panel
      title="Accounts"
      actions={
        <Button icon="plus" onClick={() => setAsking({ to: "add", name: "" })}>
          Add an account
        </Button>
      }
    >
      {issued && (
        <Note tone="good">
          <div class="actions">
            The token of {issued.name}, shown only now: <code>{issued.token}</code>
            <CopyButton content={() => issued.token}>Copy</CopyButton>
          </div>
        </Note>
      )}
      <Loaded from={users} what="the accounts">
        {({ items }) => (
          <Table
            label="Accounts"
            kind="words"
            head={["Name", "Role", "Since", "Stored", ""]}
            rows={items.map(row)}
          />
        )}
      </Loaded>
      {asking?.to === "add" && (
        <Dialog
          title="Add an account"
          confirm="Add"
          onClose={close}
          onConfirm={(field) =>
            send<Issued>("POST", url(["users"]), { name: field("name"), admin: field("admin") !== "" }).then(
              setIssued,
            )
          }
        >
          <TextField label="Name" name="name" required />
          <label>
            <input type="checkbox" name="admin" /> Admin
          </label>
        </Dialog>
      )}
      {asking?.to === "renew" && (
        <Dialog
          title={`A new token for ${asking.name}`}
          confirm="Replace"
          onClose={close}
          onConfirm={() => send<Issued>("POST", url(["users", asking.name, "token"])).then(setIssued)}
        >
          <p>The old token stops working at once.</p>
        </Dialog>
      )}
      {asking?.to === "revoke" && (
        <Dialog
          title={`Revoke ${asking.name}?`}
          confirm="Revoke"
          danger
          onClose={close}
          onConfirm={() => send("DELETE", url(["users", asking.name]))}
        >
          <p>The token stops working at once. The account's runs are kept.</p>
        </Dialog>
      )}
    </Panel>
  );
}

export function Account() {
  const { name, admin, accounts } = useContext(SessionContext);
  const action = useAction();
  const signOut = () =>
    action.run(() => send("DELETE", url(["session"])).then(() => connection.set("signed-out")));
  if (!accounts)
    return (
      <PageHead
        title="No accounts"
        note={
          <>
            This server is open to its own machine. <code>looplab user add NAME</code> turns accounts on.
          </>
        }
      />
    );
  return (
    <>
      <PageHead
        title={name}
        note="The lab sees your runs unless you mark them private. Only you and admins can change them."
        actions={<Button onClick={signOut}>Sign out</Button>}
      />
      <Failure error={action.error} />
      {admin && <Users self={name} />}
    </>
  );
}
