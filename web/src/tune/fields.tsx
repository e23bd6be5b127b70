// The tuner's boxes and sliders.

import { useState } from "preact/hooks";
import { formatNumber, withUnit } from "../lib/format";

interface BoxProps {
  label: string;
  value: string;
  placeholder?: string;
  /** Returns false to refuse the text. */
  onEnter(text: string): boolean;
}

/** Keeps what is being typed, whatever arrives meanwhile, and hands it over on Enter or on leaving. */
export function Box({ label, value, placeholder, onEnter }: BoxProps) {
  const [typed, setTyped] = useState<string | null>(null);
  const [refused, setRefused] = useState(false);
  const enter = (text: string) => {
    const taken = onEnter(text.trim());
    setRefused(!taken);
    if (taken) setTyped(null);
  };
  return (
    <input
      aria-label={label}
      aria-invalid={refused}
      value={typed ?? value}
      placeholder={placeholder}
      autocomplete="off"
      spellcheck={false}
      onInput={(event) => setTyped(event.currentTarget.value)}
      onChange={(event) => enter(event.currentTarget.value)}
    />
  );
}

interface AmountProps {
  label: string;
  unit?: string;
  value: number | undefined;
  /** What an empty box means, if it may be empty. It is then handed over as 0. */
  placeholder?: string;
  signed?: boolean;
  onChange(value: number): void;
}

export function Amount({ label, unit = "", value, placeholder, signed, onChange }: AmountProps) {
  const enter = (text: string) => {
    const amount = Number(text.replace("−", "-"));
    const isValid = text ? Number.isFinite(amount) && (signed || amount > 0) : placeholder !== undefined;
    if (isValid) onChange(amount);
    return isValid;
  };
  const shown = value === undefined ? "" : String(Number(value.toPrecision(4)));
  return (
    <div class="amount">
      <span>{withUnit(label, unit)}</span>
      <Box label={label} value={shown} placeholder={placeholder} onEnter={enter} />
    </div>
  );
}

const [NOTCHES, DECADES] = [200, 4];

interface DialProps extends AmountProps {
  /** The value in the middle. The slider is logarithmic, and its left end is 0 if the value is `signed`. */
  middle: number;
  /** Makes it linear instead, from 0 to twice the middle. */
  linear?: boolean;
}

export function Dial({ middle: first, linear, ...amount }: DialProps) {
  const [typed, setTyped] = useState<number | null>(null);
  const { label, value, signed, onChange } = amount;
  const middle = Math.abs(linear ? first : (typed ?? first)) || 1;
  const share = Math.abs(value ?? middle) / middle;
  const notch = NOTCHES * (linear ? share / 2 : 0.5 + Math.log10(share) / DECADES);
  const slide = (to: number) => {
    const size = middle * (linear ? (2 * to) / NOTCHES : 10 ** (DECADES * (to / NOTCHES - 0.5)));
    onChange(to === 0 && signed ? 0 : Math.sign(value || first || 1) * Number(size.toPrecision(3)));
  };
  const type = (to: number) => {
    if (to !== 0 && Math.abs(Math.log10(Math.abs(to) / middle)) > DECADES / 2) setTyped(to);
    onChange(to);
  };
  return (
    <div class="dial">
      <Amount {...amount} onChange={type} />
      <input
        type="range"
        aria-label={`${label} slider`}
        aria-valuetext={formatNumber(value)}
        min={0}
        max={NOTCHES}
        value={Math.round(Math.min(Math.max(notch, 0), NOTCHES))}
        onInput={(event) => slide(event.currentTarget.valueAsNumber)}
      />
    </div>
  );
}
