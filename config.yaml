# An example to edit. Only `sources` is required; docs/reference/config.md lists every key.
# Try your changes with: vibgate check -c config.yaml

gateway: line-3                # the second level of every topic; default: the host name

mqtt:
  host: 127.0.0.1
  port: 1883
  # username: vibgate
  # password_file: mqtt-password   # a relative path starts at this file's folder
  # tls: {ca: plant-ca.pem}

sources:                       # `vibgate devices` prints a snippet for each input that it finds
  - type: audio
    device: USB Audio          # part of its name
    rate: 48000
    unit: g
    channels:                  # in input order; `scale` is the units at full scale
      - {name: pump-de, scale: 51.2}
      - {name: pump-nde, scale: 51.2}

  # - type: mqtt               # a sensor that publishes its raw samples
  #   topic: plant/fan/raw
  #   format: f32le
  #   rate: 12000
  #   unit: g
  #   channels: [fan]

  # - type: simulator          # no sensor yet? This one simulates a machine, and some bad data
  #   fault_every_s: 30
  #   channels: [trial]

# machines:                    # what the channels are mounted on
#   - name: feed-pump          # its sensors witness for each other, and it gets one verdict
#     channels: [pump-de, pump-nde]
#     class: group2-rigid      # for the ISO zone
#     rpm: 1480                # for the orders, and to name a cause
#     bearing: {balls: 9, ball_mm: 7.94, pitch_mm: 39.04}

summary:
  interval_s: 10

# web: {host: 127.0.0.1, port: 8750}   # the status page
# sparkplug: {group: plant}            # Sparkplug B, beside the JSON topics
# modbus: {port: 5020}                 # Modbus TCP, for a PLC
# commands: on                         # acknowledge, clear and reset from the control room
