// Requests to the gateway's HTTP API.

const PATIENCE = { read: 60000, write: 5000 }; // ms

/** GET, or with a body POST. An error has `refused` set if the gateway answered. */
export async function request(path, body) {
  const posting = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const signal = AbortSignal.timeout(body ? PATIENCE.write : PATIENCE.read);
  const response = await fetch(`api/${path}`, { ...posting, signal });
  const answer = response.status === 204 ? {} : await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.reason ?? answer.detail), { refused: true });
  return answer;
}

/** A query string. An array repeats its key, and what is empty is left out. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([key, given]) => [given].flat().map((each) => [key, each]));
  return new URLSearchParams(pairs.filter(([, each]) => each != null && each !== ""));
}
