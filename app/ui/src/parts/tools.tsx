// The owner's tools, and where each comes from.

import { tools } from "../store";
import { Help } from "./notice";

export function Tools() {
  const own = tools.value.filter((tool) => tool.source !== "device");
  return (
    <div class="card padded">
      <Help text="Add a webhook as `[tools.a_name]` in the settings file, and an MCP server as `[mcp.a_name]`." />
      {own.length > 0 && (
        <dl class="tools">
          {own.map(({ name, source, confirm, description }) => (
            <div key={name}>
              <dt>
                <b>{name}</b> <span>{[source, confirm !== null && "asks first"].filter(Boolean).join(", ")}</span>
              </dt>
              <dd>{description}</dd>
            </div>
          ))}
        </dl>
      )}
    </div>
  );
}
