import { ControlPlane } from "../test/support/control-plane.js";
import { Operator } from "../test/support/operator.js";
import { freePort } from "../test/support/ports.js";
import { findTools } from "../test/support/tools.js";
import { curlLine, deliverOne, heading, indented, quickstart, walkThrough } from "./walk-through.js";

await walkThrough(async (cleanup) => {
  heading("Starting kube-apiserver and etcd on this machine");
  const plane = cleanup.add(new ControlPlane(await findTools()));
  await plane.start();
  const { cluster } = plane;
  const show = async (...args: string[]): Promise<void> =>
    indented(`$ kubectl ${args.join(" ")}\n${await cluster.kubectl(args)}`);

  heading("Installing Hookferry, and running the operator against the API server");
  const kubeconfig = await cluster.installHookferry();
  const allow = ["--allow-http", "--allow-network", "127.0.0.1/32"];
  const listen = `127.0.0.1:${await freePort(8080)}`;
  const operator = cleanup.add(
    new Operator(["--kubeconfig", kubeconfig, "--data-dir", cleanup.folder(), ...allow, "--listen", listen]),
  );
  await operator.start();

  heading("Declaring an endpoint");
  const { folder, port } = await quickstart(cleanup);
  await show("apply", "-f", `${folder}/orders.yaml`);
  await show("wait", "--for=condition=Ready", "whe/orders");

  const token = await cluster.token("default", "publisher");
  await deliverOne(cleanup, port, await cluster.secretValue("default", "orders-signing"), operator.api, token);

  heading("The endpoint's status");
  await show("wait", "--for=jsonpath={.status.deliveries.delivered}=1", "whe/orders");
  await show("get", "whe", "-o", "wide");

  heading("Try next");
  indented(`export KUBECONFIG=${cluster.kubeconfig} PATH=${cluster.toolPath}:$PATH\nkubectl describe whe orders`);
  indented(
    curlLine(operator.api, '-H "Authorization: Bearer $(kubectl create token publisher --audience hookferry)" '),
  );
});
