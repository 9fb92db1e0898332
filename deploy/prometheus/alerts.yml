groups:
  - name: sattorrent
    rules:
      - alert: SatTorrentDown
        expr: up{job=~"sattorrent.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: SatTorrentBeamDown
        expr: max by (job, beam) (sattorrent_beam_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nothing sends the beam {{ $labels.beam }}, so its sites use the ground"

      - alert: SatTorrentBeamHeldBack
        expr: sattorrent_beam_capacity_bytes_per_second / sattorrent_beam_ceiling_bytes_per_second < 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The sites under {{ $labels.beam }} take less than half of its rate"

      - alert: SatTorrentBeamFull
        expr: sattorrent_beam_backlog_seconds > 3600
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "More than an hour of air is promised on {{ $labels.beam }}"

      - alert: SatTorrentSourceChanged
        expr: sattorrent_torrent_info{supply=~"changed|failed"}
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The data of torrent {{ $labels.torrent }} is missing or has changed"

      - alert: SatTorrentSitesInTrouble
        expr: max by (job, torrent, state) (sattorrent_torrent_sites{state=~"stuck|gone"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Sites of torrent {{ $labels.torrent }} are {{ $labels.state }}"

      - alert: SatTorrentDownloadFailed
        expr: sattorrent_daemon_torrents{state="failed"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A download has failed on {{ $labels.instance }}"

      - alert: SatTorrentHighLoss
        expr: sattorrent_daemon_sky_loss_ratio > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} misses over a fifth of the sky"
