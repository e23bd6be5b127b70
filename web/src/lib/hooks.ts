// Small hooks for time and size.

import type { RefObject } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";

/** `value`, once it has stood still for `delay` milliseconds. */
export function useSettled<T>(value: T, delay: number): T {
  const [settled, setSettled] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), delay);
    return () => clearTimeout(timer);
  }, [value, delay]);
  return settled;
}

/** Always the newest `value`, for callbacks that outlive a render. */
export function useLatest<T>(value: T): { current: T } {
  const latest = useRef(value);
  latest.current = value;
  return latest;
}

/** Calls `tick` every `delay` milliseconds while the page is in sight; null stops it. */
export function useInterval(tick: () => void, delay: number | null): void {
  const latest = useLatest(tick);
  useEffect(() => {
    if (delay === null) return;
    const timer = setInterval(() => document.hidden || latest.current(), delay);
    return () => clearInterval(timer);
  }, [delay, latest]);
}

export function useWidth(): [RefObject<HTMLDivElement>, number] {
  const element = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const target = element.current;
    if (!target) return;
    const observer = new ResizeObserver(() => setWidth(target.clientWidth));
    observer.observe(target);
    return () => observer.disconnect();
  }, []);
  return [element, width];
}
