// The Trends screen.

import { trend } from "./trend.js";

export const trendsScreen = (defaultNames) => trend(defaultNames, { editable: true });
