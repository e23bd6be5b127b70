// Buttons, menus, tabs and dialogs, on native elements so that the keyboard works.

import type { ComponentChildren } from "preact";
import { useEffect, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useAction } from "../api/hooks";
import { copyText } from "../lib/files";
import { Icon, type IconName } from "./Icon";
import { Failure } from "./states";

interface ButtonProps {
  onClick?: () => void;
  icon?: IconName;
  kind?: "primary" | "run" | "quiet" | "danger";
  /** The name of a button that shows only an icon. */
  label?: string;
  disabled?: boolean;
  submit?: boolean;
  children?: ComponentChildren;
}

export function Button({ onClick, icon, kind, label, disabled, submit, children }: ButtonProps) {
  return (
    <button
      type={submit ? "submit" : "button"}
      class={`button ${kind ?? ""} ${children ? "" : "square"}`}
      onClick={onClick}
      aria-label={label}
      title={label}
      disabled={disabled}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

export function CopyButton(props: { content: () => string; disabled?: boolean; children: string }) {
  const [outcome, setOutcome] = useState("");
  const copy = async () => {
    setOutcome(
      await copyText(props.content()).then(
        () => "Copied",
        () => "Copying is not allowed",
      ),
    );
    setTimeout(() => setOutcome(""), 1800);
  };
  return (
    <Button icon={outcome === "Copied" ? "check" : "copy"} onClick={copy} disabled={props.disabled}>
      <span aria-live="polite">{outcome || props.children}</span>
    </Button>
  );
}

export function Menu(props: { label: string; icon: IconName; children: ComponentChildren }) {
  const details = useRef<HTMLDetailsElement>(null);
  useEffect(() => {
    const close = (event: Event) => {
      const onSummary = details.current?.firstElementChild?.contains(event.target as Node);
      if (event instanceof KeyboardEvent ? event.key === "Escape" : !onSummary)
        details.current?.removeAttribute("open");
    };
    const listening = new AbortController();
    for (const type of ["click", "keydown"]) addEventListener(type, close, { signal: listening.signal });
    return () => listening.abort();
  }, []);
  return (
    <details class="menu" ref={details}>
      <summary class="button">
        <Icon name={props.icon} />
        {props.label}
      </summary>
      <div class="menu-items">{props.children}</div>
    </details>
  );
}

interface TabsProps {
  label: string;
  tabs: [key: string, title: string][];
  current: string;
  onChange(key: string): void;
}

export function Tabs({ label, tabs, current, onChange }: TabsProps) {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(([key, title]) => (
        <button key={key} type="button" aria-current={key === current} onClick={() => onChange(key)}>
          {title}
        </button>
      ))}
    </nav>
  );
}

interface ChoiceProps {
  label: string;
  value: string;
  options: (string | [value: string, title: string])[];
  onChange(value: string): void;
}

export function Choice({ label, value, options, onChange }: ChoiceProps) {
  return (
    <label class="inline-field">
      <span>{label}</span>
      <select value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        <Options options={options} />
      </select>
    </label>
  );
}

export function Options({ options }: Pick<ChoiceProps, "options">) {
  return (
    <>
      {options.map((option) => {
        const [value, title] = typeof option === "string" ? [option, option] : option;
        return (
          <option key={value} value={value}>
            {title}
          </option>
        );
      })}
    </>
  );
}

export function Search({ label, value, onChange }: Omit<ChoiceProps, "options">) {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      onInput={(event) => onChange(event.currentTarget.value)}
    />
  );
}

interface SliderProps {
  label: string;
  count: number;
  index: number;
  shown: string;
  onChange(index: number): void;
}

export function Slider({ label, count, index, shown, onChange }: SliderProps) {
  return (
    <div class="slider">
      <input
        type="range"
        aria-label={label}
        aria-valuetext={shown}
        min={0}
        max={count - 1}
        value={index}
        onInput={(event) => onChange(event.currentTarget.valueAsNumber)}
      />
      <span>{shown}</span>
    </div>
  );
}

interface DialogProps {
  title: string;
  confirm: string;
  danger?: boolean;
  /** The dialog closes when this succeeds, and shows the error when it does not. */
  onConfirm(field: (name: string) => string): Promise<unknown>;
  onClose(): void;
  children: ComponentChildren;
}

export function Dialog({ title, confirm, danger, onConfirm, onClose, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const action = useAction();
  const heading = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    const fields = new FormData(event.currentTarget as HTMLFormElement);
    action.run(async () => {
      await onConfirm((name) => String(fields.get(name) ?? "").trim());
      dialog.current?.close();
    });
  };
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby={heading}>
      <form class="stack" onSubmit={submit}>
        <h2 id={heading}>{title}</h2>
        {children}
        <Failure error={action.error} />
        <div class="actions end">
          <Button onClick={() => dialog.current?.close()}>Close</Button>
          <Button submit kind={danger ? "danger" : "primary"} disabled={action.busy}>
            {confirm}
          </Button>
        </div>
      </form>
    </dialog>
  );
}

export function TextField(props: { label: string; name: string; initial?: string; required?: boolean }) {
  return (
    <label class="block-field">
      <span>{props.label}</span>
      <input name={props.name} defaultValue={props.initial} required={props.required} autocomplete="off" />
    </label>
  );
}
