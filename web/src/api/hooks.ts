// Reading from the server and acting on it, as component state.

import { useCallback, useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useLatest } from "../lib/hooks";
import { type ApiError, asError, connection, request } from "./client";

export interface Resource<T> {
  /** The newest answer. It stays while the next one is on its way, so that views do not flicker. */
  data?: T;
  error?: ApiError;
  /** Whether `data` answers an earlier key. */
  stale: boolean;
  /** Asks again. Calls during a request make one more request after it, never a pile of them. */
  reload(): void;
}

/** Runs `load` whenever `key` changes or the server comes back. A null key loads nothing, and forgets. */
export function useLoad<T>(key: string | null, load: (signal: AbortSignal) => Promise<T>): Resource<T> {
  const [state, setState] = useState<{ key?: string; data?: T; error?: ApiError }>({});
  const loader = useLatest(load);
  const again = useRef(() => {});

  useLayoutEffect(() => {
    if (key === null) return setState({});
    const abort = new AbortController();
    let busy = false;
    let wanted = false;
    again.current = async () => {
      wanted = true;
      if (busy) return;
      busy = true;
      while (wanted && !abort.signal.aborted) {
        wanted = false;
        try {
          const data = await loader.current(abort.signal);
          if (!abort.signal.aborted) setState({ key, data });
        } catch (thrown) {
          const error = asError(thrown);
          // What is on the screen is still worth reading while the server is away.
          if (!abort.signal.aborted)
            setState((old) => ({ key, error, data: error.status === 0 ? old.data : undefined }));
        }
      }
      busy = false;
    };
    again.current();
    return () => abort.abort();
  }, [key, loader]);

  const reload = useCallback(() => again.current(), []);
  useEffect(() => connection.follow((now) => now === "up" && reload()), [reload]);
  if (key === null) return { stale: false, reload };
  const stale = state.key !== key;
  return { data: state.data, error: stale ? undefined : state.error, stale, reload };
}

export function useGet<T>(target: string | null): Resource<T> {
  return useLoad(target, (signal) => request<T>(target ?? "", { signal }));
}

export interface Action {
  busy: boolean;
  error?: ApiError;
  run(work: () => Promise<unknown>): Promise<void>;
}

export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; error?: ApiError }>({ busy: false });
  const run = async (work: () => Promise<unknown>) => {
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error: asError(error) });
    }
  };
  return { ...state, run };
}
