// Showing and setting who sees a run, a log or a plant.

import { useContext } from "preact/hooks";
import { send, url } from "../api/client";
import { useAction } from "../api/hooks";
import { SessionContext, useMayChange } from "../api/session";
import { Button } from "../ui/controls";
import { Failure } from "../ui/states";

interface Owned {
  owner: string | null;
  private: boolean;
}

export function PrivateTag({ of }: { of: Pick<Owned, "private"> }) {
  return of.private ? (
    <span class="tag" title="Only its owner and the admins see it.">
      private
    </span>
  ) : null;
}

export function PrivacySwitch({ of, path, onChange }: { of: Owned; path: string[]; onChange(): void }) {
  const { accounts } = useContext(SessionContext);
  const mayChange = useMayChange();
  const action = useAction();
  if (!mayChange(of) || !(accounts || of.private)) return null;
  const flip = () => action.run(() => send("PATCH", url(path), { private: !of.private }).then(onChange));
  return (
    <>
      <Button icon={of.private ? "unlock" : "lock"} onClick={flip} disabled={action.busy}>
        {of.private ? "Share with the lab" : "Make private"}
      </Button>
      <Failure error={action.error} />
    </>
  );
}

/** For something new. Without accounts there is nobody to hide it from. */
export function PrivateBox({ checked, onChange }: { checked: boolean; onChange(checked: boolean): void }) {
  if (!useContext(SessionContext).accounts) return null;
  return (
    <label>
      <input type="checkbox" checked={checked} onChange={(event) => onChange(event.currentTarget.checked)} />{" "}
      Private: hidden from the rest of the lab
    </label>
  );
}
