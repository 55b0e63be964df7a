import { Icon, type IconName } from "./icon";

/** A button of the bar that leads to the screens. */
export function Tab({
  icon,
  name,
  isOpen,
  open,
}: {
  icon: IconName;
  name: string;
  isOpen?: boolean;
  open: () => void;
}) {
  return (
    <button aria-current={isOpen ? "page" : undefined} onClick={open}>
      <Icon name={icon} />
      <span>{name}</span>
    </button>
  );
}
