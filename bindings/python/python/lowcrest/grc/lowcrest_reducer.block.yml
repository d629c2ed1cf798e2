id: lowcrest_reducer
label: lowcrest Reducer
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.reducer(papr=${papr if target == 'papr' else None}, ceiling_dbfs=${ceiling_dbfs if target == 'ceiling' else None}, max_evm=${max_evm} or None, bandwidth=${bandwidth} or None, rate=${rate} or None, latency=${latency} or None, bypass=${bypass}, length_tag=${length_tag})
  callbacks:
  - "set_target(${papr if target == 'papr' else None}, ${ceiling_dbfs if target == 'ceiling' else None}, ${max_evm} or None, ${bandwidth} or None)"
  - set_bypass(${bypass})

parameters:
- id: target
  label: Target
  dtype: enum
  default: papr
  options: [papr, ceiling]
  option_labels: [PAPR, Fixed ceiling]
- id: papr
  label: PAPR (dB)
  dtype: real
  default: '7'
  hide: ${ 'none' if target == 'papr' else 'all' }
- id: ceiling_dbfs
  label: Ceiling (dBFS)
  dtype: real
  default: '-1'
  hide: ${ 'none' if target == 'ceiling' else 'all' }
- id: max_evm
  label: Most EVM (%)
  dtype: real
  default: '0'
  hide: part
- id: bandwidth
  label: Bandwidth
  dtype: real
  default: '0'
  hide: part
- id: rate
  label: Sample rate
  dtype: real
  default: samp_rate
  hide: part
- id: latency
  label: Latency (samples)
  dtype: int
  default: '0'
  hide: part
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

documentation: |-
  Lowers the true peak of any waveform. The error stays inside the signal's own band.

  Zero leaves an option unset. The bandwidth is in Hz, or up to 1 as a share of the rate.
  The first 65536 samples are held to learn the signal, unless there are both a fixed ceiling and a bandwidth.
  A burst that ends in a tx_eob tag, or has a length tag, leaves whole at once.

file_format: 1
