export function Notice({ kind, title, text }: { kind: "info" | "failed"; title: string; text: string }) {
  return (
    <div class={`notice ${kind}`}>
      <strong>{title}</strong>
      {text && <Help text={text} />}
    </div>
  );
}

/** Text in which `backticks` mark what is typed. */
export function Help({ text, id }: { text: string; id?: string }) {
  return (
    <p class="help" id={id}>
      {text.split("`").map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part))}
    </p>
  );
}
