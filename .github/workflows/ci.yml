name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    # Debian has Chromium as a plain package. Ubuntu's is a snap.
    container:
      image: debian:12
      options: --init
    timeout-minutes: 45
    steps:
      - run: apt-get update -q && apt-get install -qy --no-install-recommends ca-certificates git python3
      - uses: actions/checkout@v4
        with:
          path: compledger
      # Some tests read public data that cannot be kept in this repository, and fail without it. See CONTRIBUTING.md.
      - uses: actions/checkout@v4
        if: vars.TEST_DATA_REPOSITORY != ''
        with:
          repository: ${{ vars.TEST_DATA_REPOSITORY }}
          path: shared/data
      - run: .ci/run
        working-directory: compledger
