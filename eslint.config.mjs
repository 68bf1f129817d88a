import js from "@eslint/js";
import stylistic from "@stylistic/eslint-plugin";
import globals from "globals";

// Users' text must never become markup.
const MARKUP = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  { ignores: [".venv/", "**/node_modules/"] },
  js.configs.recommended,
  { rules: { "no-var": "error", "prefer-const": ["error", { destructuring: "all" }], eqeqeq: ["error", "smart"] } },
  {
    files: ["benchmarks/**/*.js", "tests/**/*.js"],
    languageOptions: { sourceType: "commonjs", globals: globals.node },
  },
  {
    files: ["src/**/*.js"],
    languageOptions: { globals: { ...globals.browser, uPlot: "readonly" } },
    plugins: { style: stylistic },
    rules: {
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-restricted-globals": ["error", "name", "event", "status", "length", "open", "close", "screen", "top"],
      "no-restricted-properties": ["error", ...MARKUP.map((property) => ({ property }))],
      "no-restricted-syntax": [
        "error",
        {
          selector: "AssignmentExpression[left.property.name=/^on[a-z]+$/][right.body.type='LogicalExpression']",
          message: "Returning false here cancels the key or the click. Use addEventListener.",
        },
      ],
      "no-shadow": "error",
      "style/comma-dangle": ["error", "always-multiline"],
      "style/indent": ["error", 2],
      "style/max-len": ["error", 120],
      "style/quotes": ["error", "double", { avoidEscape: true }],
      "style/semi": "error",
    },
  },
];
