import fc from "fast-check";

fc.configureGlobal({ seed: 5353, numRuns: 400 });
