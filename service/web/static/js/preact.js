// The vendored libraries, as a module. `html` makes elements and text nodes and never parses the values put into it,
// so whatever a run, protein or scan is called stays text.

export const html = htm.bind(preact.h);
export const { render } = preact;
export const { useEffect, useErrorBoundary, useLayoutEffect, useMemo, useRef, useState } = preactHooks;
