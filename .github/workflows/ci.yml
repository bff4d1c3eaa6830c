name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
    inputs:
      long:
        description: Run the long tests
        type: boolean

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    # GitHub ends any job after 360 minutes.
    timeout-minutes: ${{ (github.event_name == 'schedule' || inputs.long) && 350 || 90 }}
    # .ci/run wants root on Debian, and installs Debian's Docker, whose packages conflict with
    # the runner's own. So it gets a container, with the rights to mount disks and run an engine.
    container:
      image: golang:1.26-bookworm
      options: --privileged --cgroupns=host --init
      volumes:
        - /dev:/dev # loop devices that appear after the start
        - /var/tmp # the engine's overlays cannot lie on the container's
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The API check and the upgrade tests build the released commit.
          persist-credentials: false
      - name: Let root use the runner's checkout
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          git config --global --add safe.directory "$GITHUB_WORKSPACE/.git"
      - name: Lint and test
        if: github.event_name != 'schedule' && !inputs.long
        run: .ci/run
      - name: Run the long tests
        if: github.event_name == 'schedule' || inputs.long
        run: .ci/run long
