// What the service in use cannot do, and what it has cost.

import { view } from "../store";
import { label } from "../wording";
import { Notice } from "./notice";

export function Abilities() {
  const service = view.value?.status?.service;
  if (!service) return null;
  const lacks = service.lacks.map((code) => code.replaceAll("_", " ")).join(", ");
  const minutes = Math.round(service.paid_seconds_today / 60);
  const text = [lacks && `It takes no ${lacks}.`, minutes > 0 && `Paid calls today: ${minutes} min.`].filter(Boolean);
  const title = `${label(service.provider)} is in use${service.is_a_fallback ? ", as a fallback" : ""}`;
  return text.length > 0 || service.is_a_fallback ? <Notice kind="info" title={title} text={text.join(" ")} /> : null;
}
