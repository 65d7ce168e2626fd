import { flowProperties } from "./flow-properties.js";

flowProperties("one replica on SQLite", async (rig) => ({ dataDir: rig.folder() }), 1);
