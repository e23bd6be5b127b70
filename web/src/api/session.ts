// Who is signed in. The token itself stays in a cookie that scripts cannot read.

import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Session } from "./types";

export const SessionContext = createContext<Session>({ name: "", admin: false, accounts: false });

export function useMayChange(): (thing: { owner: string | null }) => boolean {
  const { name, admin, accounts } = useContext(SessionContext);
  return ({ owner }) => !accounts || admin || owner === name;
}
