version: "2"

run:
  build-tags: [manual]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - intrange
    - lll
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    gocritic:
      enabled-checks: [initClause]
    lll:
      line-length: 120
      tab-width: 4
    misspell:
      ignore-rules: [cancelled, cancelling]
    # Imports point one way: cmd -> tracker, client -> uplink -> multicast -> internal.
    depguard:
      rules:
        leaves:
          files: ["${config-path}/internal/**", "${config-path}/{torrent,units,protocol}/**"]
          deny:
            - { pkg: github.com/sattorrent/sattorrent/multicast, desc: a leaf imports only leaves }
            - { pkg: github.com/sattorrent/sattorrent/uplink, desc: a leaf imports only leaves }
            - { pkg: github.com/sattorrent/sattorrent/tracker, desc: a leaf imports only leaves }
            - { pkg: github.com/sattorrent/sattorrent/client, desc: a leaf imports only leaves }
        multicast:
          files: ["${config-path}/multicast/**"]
          deny:
            - { pkg: github.com/sattorrent/sattorrent/uplink, desc: multicast imports only leaves }
            - { pkg: github.com/sattorrent/sattorrent/tracker, desc: multicast imports only leaves }
            - { pkg: github.com/sattorrent/sattorrent/client, desc: multicast imports only leaves }
        uplink:
          files: ["${config-path}/uplink/**"]
          deny:
            - { pkg: github.com/sattorrent/sattorrent/tracker, desc: the tracker drives the uplink }
            - { pkg: github.com/sattorrent/sattorrent/client, desc: cmd hands the uplink its pieces }
        tracker:
          files: ["${config-path}/tracker/**", "!$test"] # a test may give the origin a real seed, and real sites
          deny:
            - { pkg: github.com/sattorrent/sattorrent/client, desc: their messages live in internal/announce }
        client:
          files: ["${config-path}/client/**", "!$test"]
          deny:
            - { pkg: github.com/sattorrent/sattorrent/tracker, desc: their messages live in internal/announce }
        schedule:
          files: ["${config-path}/tracker/schedule/**", "${config-path}/tracker/pace/**"]
          deny:
            - { pkg: net, desc: the planner is pure }
            - { pkg: os, desc: the planner is pure }
            - { pkg: github.com/sattorrent/sattorrent/uplink, desc: the planner is pure }
        commands:
          files: ["$all", "!${config-path}/cmd/**"]
          deny:
            - { pkg: github.com/sattorrent/sattorrent/cmd, desc: cmd is the top layer }
        anacrolix:
          files: ["$all", "!${config-path}/client/swarm/**"]
          deny:
            - { pkg: github.com/anacrolix/torrent$, desc: only client/swarm drives the library's Client }
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
