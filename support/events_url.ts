/** Where a collector takes a source's events. It may be given with that path already, or behind a path of a proxy's. */
export function eventsUrlOf(collectorUrl: string | URL, source: string): URL {
  const url = new URL(collectorUrl);
  const base = url.pathname.replace(/\/(v1\/events(\/[^/]*)?)?$/, "");
  url.pathname = `${base}/v1/events/${encodeURIComponent(source)}`;
  return url;
}
