/** Reads JSON that nobody vouches for. */

import { fromBase64, toBase64 } from "../base64.js";

/** What was to be checked is malformed, or does not hold. */
export class VerifyError extends Error {
  override name = "VerifyError";
}

export function ensure(holds: unknown, why: string): asserts holds {
  if (!holds) throw new VerifyError(why);
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** `JSON.parse`, but a whole number past 2⁵³ becomes a `bigint`, since a seq may be any u64. */
export function parseJson(text: string): unknown {
  const isLarge = (token: string) => /^[1-9]\d{15,19}$/.test(token) && !Number.isSafeInteger(Number(token));
  const marked = text.replace(STRING_OR_NUMBER, (token) => (isLarge(token) ? `{"u64":"${token}"}` : token));
  try {
    return JSON.parse(marked, (_, value) => (/^\d{16,20}$/.test(value?.u64) ? BigInt(value.u64) : value));
  } catch (cause) {
    throw new VerifyError("this is not JSON", { cause });
  }
}

/** Text is parsed, and anything else is taken as parsed already. */
export function document(input: unknown): unknown {
  return typeof input === "string" ? parseJson(input.replace(/^\uFEFF/, "")) : input;
}

export function object(value: unknown, what: string): Record<string, unknown> {
  ensure(typeof value === "object" && value !== null && !Array.isArray(value), `${what} must be an object`);
  return value as Record<string, unknown>;
}

export function list(value: unknown, what: string, limit: number): unknown[] {
  ensure(Array.isArray(value) && value.length <= limit, `${what} must be a list of at most ${limit}`);
  return value;
}

/** In lower case, in which strings sort as their bytes do. */
export function hex(value: unknown, what: string, bytes = 32): string {
  const isHex = typeof value === "string" && value.length === 2 * bytes && /^[0-9a-f]*$/i.test(value);
  ensure(isHex, `${what} must be ${2 * bytes} hexadecimal digits`);
  return value.toLowerCase();
}

export function u64(value: unknown, what: string): bigint {
  const whole = Number.isSafeInteger(value) ? BigInt(value as number) : value;
  ensure(
    typeof whole === "bigint" && BigInt.asUintN(64, whole) === whole,
    `${what} must be a whole number of 64 bits`,
  );
  return whole;
}

/** `atob` forgives white space and stray bits, which a node does not. */
export function base64(value: unknown, what: string): Uint8Array {
  const why = `${what} must be standard base64, with padding`;
  ensure(typeof value === "string" && value.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(value), why);
  const bytes = fromBase64(value);
  ensure(toBase64(bytes) === value, why);
  return bytes;
}

/** The network of a proof or a receipt, whose format must be the one that is known here. */
export function networkOf(fields: Record<string, unknown>): string {
  ensure(fields.bftlog === 1, "only format version 1 is known");
  ensure(typeof fields.network === "string", "`network` must be text");
  return fields.network;
}
