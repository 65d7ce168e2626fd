import { readFileSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect } from "vitest";
import { runDeployment } from "../support/chart.js";
import { test } from "../support/cluster-rig.js";
import { ControlPlane } from "../support/control-plane.js";
import { freePort } from "../support/ports.js";
import { Child, HOOKFERRY, succeed } from "../support/process.js";
import { eventually } from "../support/rig.js";

/** Each command of the page, with the output that the page shows for it. */
function stepsOf(page: string) {
  const COMMAND = /(?:.*\\\n)*(?:.*<<EOF\n[\s\S]*?\nEOF|.*)\n/.source;
  return [...page.matchAll(/^```(sh|console)\n(.*?)^```/gms)].flatMap(([, kind, block]) =>
    [...block.matchAll(new RegExp(kind === "sh" ? `(${COMMAND})` : `\\$ (${COMMAND})([^$]*)`, "g"))].map(
      ([, command, shown]) => ({ command, shown }),
    ),
  );
}

/** Without what differs from run to run: ids, times, ages, ports and the width of columns. */
const essence = (text: string) =>
  text
    .replace(/[0-9a-f-]{36}|\d{4}-\d\d-\d\dT[\d:.]+Z|\b(\d+[smh])+\b|\/\/[\d.]+:\d+/g, "_")
    .replace(/\s+/g, " ")
    .trim();

// There is no node, so the test does a node's part: it runs the two pods as processes, and stands in for their addresses,
// `logs` and `port-forward`. The image and the package have checks of their own. Every other command runs as written.
test("the tutorial's commands work, and print what it shows", { tags: ["long"] }, async ({ rig, cluster: shared }) => {
  const { cluster } = await rig.add(new ControlPlane(shared.access.tools)).start();
  const [bin, port] = [rig.folder(), await freePort()];
  for (const [name, path] of Object.entries({ ...cluster.access.tools, hookferry: HOOKFERRY }))
    symlinkSync(path, join(bin, name));
  const env: Record<string, string> = { ...cluster.env, PATH: `${bin}${delimiter}${process.env.PATH}` };
  let operator;
  let receiver: Child;

  const shell = (command: string) => {
    const local = command
      .replaceAll("receiver.shop.svc", "receiver.localhost")
      .replaceAll(":9000", `:${port}`)
      .replace("http://127.0.0.1:8080", env.HOOKFERRY_SERVER);
    return succeed("bash", ["-eo", "pipefail", "-c", local], { env });
  };
  const startPod = async () => {
    const path = "/api/v1/namespaces/shop/pods/receiver";
    const [container] = (await cluster.api("GET", path)).body.spec.containers;
    const args = container.args.map((arg) => arg.replace("0.0.0.0", "127.0.0.1"));
    const variables = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
    receiver = rig.add(new Child(process.execPath, [HOOKFERRY, ...args], { env: variables }));
    await receiver.line(/Listening/);
    await cluster.api("PATCH", `${path}/status`, { status: { conditions: [{ type: "Ready", status: "True" }] } });
  };
  const perform = async (command: string): Promise<string> => {
    const [, variable] = /^export (\w+)=/.exec(command) ?? [];
    if (variable) env[variable] = await shell(`${command}printf %s "$${variable}"`);
    if (/ port-forward service\/hookferry 8080 &/.test(command)) env.HOOKFERRY_SERVER = operator.api;
    if (variable || /^(docker|npm) | port-forward /.test(command)) return "";
    if (command.includes(" logs receiver")) return receiver.output;
    const output = await shell(command);
    if (command.startsWith("helm install")) operator = await runDeployment(rig, cluster, "hookferry");
    if (command.includes(" run receiver")) await startPod();
    if (command.includes(" delete pod receiver")) await receiver.stop();
    return output;
  };

  const steps = stepsOf(readFileSync("docs/tutorial.md", "utf8"));
  for (const { command, shown } of steps) {
    const run = async () => ({ command, output: essence(await perform(command)) });
    if (!shown) await run();
    else if (/ (logs|deliveries|get) /.test(command)) await eventually(run, { output: essence(shown) });
    else expect(await run()).toEqual({ command, output: essence(shown) });
  }
  expect(steps.filter(({ shown }) => shown)).toHaveLength(6);
  await receiver.line(/"id":"order-2"/);
  expect(receiver.output).toContain("signature verified");
});
