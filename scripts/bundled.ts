import { readFileSync } from "node:fs";
import type { Metafile } from "esbuild";

export interface Bundled {
  name: string;
  version: string;
  license: string;
  folder: string;
  /** Those of its files that went into the bundle. */
  files: string[];
  carried: Carried[];
}

/** Another project's code inside a package, which neither its manifest nor its licence files name. */
export interface Carried {
  name: string;
  purl: string;
  license: string;
  /** Matches the files that hold it. Its licence's text is in `licences/`. */
  place: RegExp;
}

const CARRIED: Carried[] = [
  { name: "llhttp", purl: "pkg:github/nodejs/llhttp", license: "MIT", place: /\/undici\/lib\/llhttp\// },
];

/** The packages that have code in the output, in a fixed order. */
export function bundledPackages({ outputs }: Metafile): Bundled[] {
  const inputs = Object.values(outputs).flatMap((output) => Object.entries(output.inputs));
  const used = inputs.flatMap(([file, { bytesInOutput }]) =>
    bytesInOutput > 0 && !file.startsWith("builtin:") ? file : [],
  );
  const packages = new Map<string, Bundled>();
  for (const file of [...new Set(used)].sort()) {
    const folder = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0];
    if (!folder) continue;
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
    const known: Bundled = packages.get(`${name}@${version}`) ?? {
      name,
      version,
      license,
      folder,
      files: [],
      carried: [],
    };
    known.files.push(file);
    known.carried = CARRIED.filter(({ place }) => known.files.some((each) => place.test(each)));
    packages.set(`${name}@${version}`, known);
  }
  return [...packages.values()];
}
