import assert from "node:assert/strict";
import { shortestFloat32 } from "../../../../core/pipeline/points/decimal.ts";
import { seededDraws } from "../../../support/random.ts";

Deno.test("a float32 gets the decimal that printing it with ever more digits finds", () => {
  const printed = (value) =>
    [6, 7, 8, 9].map((digits) => Number(value.toPrecision(digits))).find((candidate) =>
      Math.fround(candidate) === value
    );
  const { between, pick, whole } = seededDraws(1);
  const edges = [0.001, 0.00099999, 0.1, 999_999.94, 1_000_000.06, 99_999.99, 9.999999, 0.5, 1.0000001];
  const drawn = Array.from(
    { length: 50_000 },
    () => Number((pick([-1, 1]) * 10 ** between(-5, 7)).toPrecision(whole(1, 9))),
  );
  assert.deepEqual(
    [...edges, ...drawn].map(Math.fround).filter((value) => shortestFloat32(value) !== printed(value)),
    [],
  );
});
