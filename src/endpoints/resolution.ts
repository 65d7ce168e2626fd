import type { ConfigError } from "./config-error.js";

/** What resolving a resource of any kind tells the reconcile loop. */
export interface Resolution {
  /** Makes the resource `Ready=False`. */
  readonly problem?: ConfigError;
  /** A change to any of these Secrets has the resource resolved again. */
  readonly secretNames?: ReadonlySet<string>;
  /** A Secret that Hookferry generates if it is missing, with the field of the spec that it is for. */
  readonly generatedKey?: {
    readonly name: string;
    readonly field: string;
    readonly scheme: string;
    readonly key?: string;
  };
}
