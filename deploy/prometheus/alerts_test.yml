rule_files: [alerts.yml]

tests:
  - name: a beam is down only when no tracker has it up
    interval: 1m
    input_series:
      - { series: 'sattorrent_beam_up{job="sattorrent",instance="a",beam="north"}', values: 0x20 }
      - { series: 'sattorrent_beam_up{job="sattorrent",instance="b",beam="north"}', values: 1x9 0x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: SatTorrentBeamDown, exp_alerts: [] }
      - eval_time: 15m
        alertname: SatTorrentBeamDown
        exp_alerts:
          - exp_labels: { severity: critical, job: sattorrent, beam: north }
            exp_annotations: { summary: "Nothing sends the beam north, so its sites use the ground" }

  - name: only a beam with a given rate is held back
    interval: 1m
    input_series:
      - { series: 'sattorrent_beam_capacity_bytes_per_second{beam="given"}', values: 40x20 }
      - { series: 'sattorrent_beam_ceiling_bytes_per_second{beam="given"}', values: 100x20 }
      - { series: 'sattorrent_beam_capacity_bytes_per_second{beam="auto"}', values: 40x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: SatTorrentBeamHeldBack
        exp_alerts:
          - exp_labels: { severity: warning, beam: given }
            exp_annotations: { summary: The sites under given take less than half of its rate }
