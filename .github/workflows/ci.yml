name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, node: "20.19", run: bash .ci/run }
          - { os: ubuntu-latest, node: "24", run: bash .ci/run && npm run test:ui }
          - { os: macos-latest, node: "24", run: npm ci && npm test }
          # The suite needs POSIX signals, modes and a shell, so Windows has checks of its own.
          - { os: windows-latest, node: "24", run: npm ci && npm run test:windows && npm start }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: ${{ matrix.run }}
        shell: bash
