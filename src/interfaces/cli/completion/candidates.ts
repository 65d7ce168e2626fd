import type { Command, Option } from "commander";
import type { ClientOptions } from "../client.js";

/** What may stand at the end of a command line. With `files`, the shell offers those instead. */
export interface Candidates {
  readonly words: readonly string[];
  readonly files?: boolean;
}

type Given = Record<string, string | boolean | undefined>;

const namesOf = ({ items }: { items: { metadata: { name: string } }[] }): string[] =>
  items.map(({ metadata }) => metadata.name);

async function endpointNames(given: Given): Promise<string[]> {
  const options = {
    server: process.env.HOOKFERRY_SERVER || undefined,
    token: process.env.HOOKFERRY_TOKEN,
    ...given,
  } as ClientOptions;
  const server = await (await import("../reach/reach.js")).directServer(options);
  if (server) {
    const client = await (await import("../client.js")).Client.connect({ ...options, server });
    return namesOf(await client.call("GET", "/endpoints"));
  }
  return fromKubernetes(given, (namespace) =>
    given.cluster
      ? "/apis/hookferry.dev/v1/clusterwebhookendpoints"
      : `/apis/hookferry.dev/v1/namespaces/${namespace}/webhookendpoints`,
  );
}

async function fromKubernetes(given: Given, path: (namespace: string) => string): Promise<string[]> {
  const { withKubernetes } = await import("../kubernetes.js");
  return withKubernetes(given, async (api, namespace) =>
    namesOf(await api.json("GET", path(encodeURIComponent(namespace)))),
  );
}

async function valuesOf(
  name: string,
  choices: readonly string[] | undefined,
  placeholder: string,
  given: Given,
): Promise<Candidates> {
  if (choices) return { words: choices };
  if (name === "endpoint") return { words: await endpointNames(given) };
  if (name === "namespace" || name === "watchNamespace")
    return { words: await fromKubernetes(given, () => "/api/v1/namespaces") };
  if (name === "context") {
    const { contextNames } = await import("../../../controller/cluster/kubernetes/credentials.js");
    return { words: await contextNames(given) };
  }
  return { words: [], files: /file|dir|path/.test(placeholder) };
}

/** `words` follow the program's name, and the last is the one being typed. It may be empty. */
export async function candidatesFor(program: Command, words: readonly string[]): Promise<Candidates> {
  const [name, ...rest] = words;
  const typed = words.at(-1) ?? "";
  const commands = program.createHelp().visibleCommands(program);
  if (words.length <= 1 || name === "help") return { words: commands.map((each) => each.name()) };
  const command = commands.find((each) => each.name() === name);
  if (!command) return { words: [] };

  const optionOf = (flag: string | undefined): Option | undefined =>
    command.options.find(({ long, short }) => flag !== undefined && (flag === long || flag === short));
  const given: Given = {};
  let [waiting, positionals] = [undefined as Option | undefined, 0];
  for (const word of rest.slice(0, -1)) {
    const [, flag = word, value] = /^(--[\w-]+)=(.*)$/s.exec(word) ?? [];
    const option = waiting ? undefined : optionOf(flag);
    if (waiting) given[waiting.attributeName()] = word;
    else if (option) given[option.attributeName()] = value ?? (option.required ? undefined : true);
    else positionals++;
    waiting = option?.required && value === undefined ? option : undefined;
  }

  const option = waiting ?? optionOf(/^(--[\w-]+)=/.exec(typed)?.[1]);
  if (option) return valuesOf(option.attributeName(), option.argChoices, option.flags, given);
  const { registeredArguments: all } = command;
  const argument = all[positionals] ?? all.find(({ variadic }) => variadic);
  if (typed.startsWith("-") || !argument)
    return { words: [...command.options.flatMap(({ long }) => long ?? []), "--help"] };
  return valuesOf(argument.name(), argument.argChoices, argument.name(), given);
}
