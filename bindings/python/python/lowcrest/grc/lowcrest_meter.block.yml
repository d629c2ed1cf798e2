id: lowcrest_meter
label: lowcrest Meter
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.meter(${rate} or None, ${bandwidth} or None, ${interval})
  callbacks:
  - set_options(${rate} or None, ${bandwidth} or None)

parameters:
- id: rate
  label: Sample rate
  dtype: real
  default: samp_rate
- id: bandwidth
  label: Channel width
  dtype: real
  default: '0'
- id: interval
  label: Interval (samples)
  dtype: int
  default: '1048576'

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: message
  id: readings
  optional: true

documentation: |-
  Measures the true peak, the mean, the PAPR and the ACLR of all samples so far.

  The figures go to the message port at each interval. A Function Probe can call figure('papr_db').
  A channel width of zero means the signal's and a tenth.

file_format: 1
