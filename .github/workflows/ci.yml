name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests of upgrading take the released commit from the history.
          fetch-depth: 0
      - run: .ci/run
        env:
          # The sample data is other people's, and is not in the repository.
          ALLOW_MISSING_SHARED: "1"
