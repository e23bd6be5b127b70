// The definition as text. CodeMirror lives in a shadow root, where it adopts its style sheets and so needs no
// <style> element, which the Content-Security-Policy forbids.

import { autocompletion, closeBrackets, closeBracketsKeymap, insertBracket } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { json, jsonParseLinter } from "@codemirror/lang-json";
import { bracketMatching, HighlightStyle, indentOnInput, syntaxHighlighting } from "@codemirror/language";
import { type Diagnostic, lintGutter, setDiagnostics } from "@codemirror/lint";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import { useContext, useEffect, useLayoutEffect, useRef } from "preact/hooks";
import { useLatest } from "../lib/hooks";
import { complete } from "./completion";
import { DraftContext } from "./context";
import { locate } from "./scan";

const LOOK: Extension = [
  EditorView.theme({
    "&": { height: "100%", fontSize: "12.5px" },
    "&.cm-focused": { outline: "2px solid var(--accent)", outlineOffset: "-2px" },
    ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.55" },
    ".cm-content": { caretColor: "var(--ink)" },
    ".cm-gutters": { background: "transparent", color: "var(--muted)", border: "none" },
    ".cm-tooltip": { background: "var(--paper)", border: "1px solid var(--edge)", borderRadius: "5px" },
    ".cm-tooltip-autocomplete ul li[aria-selected]": {
      background: "var(--accent)",
      color: "var(--on-accent)",
    },
    ".cm-completionInfo, .cm-diagnostic": { fontFamily: "var(--sans)", maxWidth: "26rem" },
    ".cm-lintRange-error": { backgroundColor: "var(--bad-wash)" },
  }),
  syntaxHighlighting(
    HighlightStyle.define([
      { tag: tags.propertyName, color: "var(--accent)" },
      { tag: tags.string, color: "var(--good)" },
      { tag: [tags.number, tags.bool, tags.null], color: "var(--warning)" },
    ]),
  ),
];

/** Left to the browser, typing over marked text copies its look into a style attribute, which the policy forbids. */
const TYPE_OVER = EditorView.domEventHandlers({
  beforeinput({ inputType, data }, view) {
    if (inputType !== "insertText" || !data) return false;
    // The editor hears of a new selection a moment late. Only Chromium's shadow roots can be asked for theirs.
    const fresh = (view.root as Partial<Document>).getSelection?.();
    if (view.state.selection.main.empty && fresh?.type === "Range" && fresh.anchorNode && fresh.focusNode) {
      const anchor = view.posAtDOM(fresh.anchorNode, fresh.anchorOffset);
      view.dispatch({ selection: { anchor, head: view.posAtDOM(fresh.focusNode, fresh.focusOffset) } });
    }
    const { state } = view;
    if (state.selection.main.empty) return false;
    view.dispatch(
      insertBracket(state, data) ?? state.update(state.replaceSelection(data), { userEvent: "input.type" }),
    );
    return true;
  },
});

const BEHAVIOUR: Extension = [
  json(),
  lineNumbers(),
  lintGutter(),
  history(),
  indentOnInput(),
  bracketMatching(),
  closeBrackets(),
  TYPE_OVER,
  EditorView.lineWrapping,
  EditorView.contentAttributes.of({ "aria-label": "Definition as JSON", tabindex: "0" }),
  // Ctrl+Enter belongs to the page, where it runs the definition.
  keymap.of([
    ...closeBracketsKeymap,
    ...defaultKeymap.filter(({ key }) => key !== "Mod-Enter"),
    ...historyKeymap,
  ]),
];

/** The least change that turns one text into the other, so that the view does not jump. */
function changeBetween(old: string, fresh: string) {
  let [from, tail] = [0, 0];
  const shorter = Math.min(old.length, fresh.length);
  while (from < shorter && old[from] === fresh[from]) from++;
  while (tail < shorter - from && old.at(-1 - tail) === fresh.at(-1 - tail)) tail++;
  return { from, to: old.length - tail, insert: fresh.slice(from, fresh.length - tail) };
}

export function Editor({ source, onChange }: { source: string; onChange(source: string): void }) {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView | null>(null);
  const draft = useContext(DraftContext);
  const live = useLatest({ draft, source, onChange });

  useLayoutEffect(() => {
    const root = host.current?.attachShadow({ mode: "open" });
    const extensions = [
      LOOK,
      BEHAVIOUR,
      autocompletion({ icons: false, override: [(context) => complete(context, live.current.draft)] }),
      EditorView.updateListener.of((update) => {
        if (update.docChanged) live.current.onChange(update.state.doc.toString());
      }),
    ];
    const made = new EditorView({
      root,
      parent: root,
      state: EditorState.create({ doc: live.current.source, extensions }),
    });
    view.current = made;
    return () => made.destroy();
  }, [live]);

  useLayoutEffect(() => {
    const editor = view.current;
    if (!editor || editor.state.doc.toString() === source) return;
    const changes = changeBetween(editor.state.doc.toString(), source);
    editor.dispatch({ changes });
    // Shows what the form changed. The editor's own scrolling would move the page as well.
    const [{ top, bottom }, box] = [editor.lineBlockAt(changes.from), editor.scrollDOM];
    if (top < box.scrollTop || bottom > box.scrollTop + box.clientHeight)
      box.scrollTop = top - box.clientHeight / 3;
  }, [source]);

  useEffect(() => {
    const editor = view.current;
    if (!editor) return;
    const rangeOf = locate(editor.state.doc.toString());
    const syntax = jsonParseLinter()(editor);
    const found = draft.mistakes.map(
      ({ pointer, message }): Diagnostic => ({ ...rangeOf(pointer), severity: "error", message }),
    );
    editor.dispatch(setDiagnostics(editor.state, syntax.length ? syntax : found));
  }, [draft.mistakes, source]);

  return <div class="editor" ref={host} />;
}
