id: lowcrest_extension
label: lowcrest Constellation Extension
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.extension(${fft}, ${method}, qam=${qam}, carriers=${carriers}, pilots=${pilots} or None, reserved=${reserved} or None, length_tag=${length_tag})

parameters:
- id: fft
  label: FFT length
  dtype: int
  default: '64'
- id: method
  label: Method
  dtype: string
  default: extend
- id: qam
  label: Points
  dtype: int
  default: '16'
- id: carriers
  label: Carriers
  dtype: string
  default: -26..-1,1..26
- id: pilots
  label: Pilots
  dtype: string
  default: -21,-7,7,21
- id: reserved
  label: Reserved tones
  dtype: string
  default: ''
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${fft}

outputs:
- domain: stream
  dtype: complex
  vlen: ${fft}

documentation: |-
  Lowers the peak of each OFDM symbol, given as its carriers from the lowest frequency up.

  Data carriers have a mean power of one. A symbol of another constellation, such as a header, is left alone.
  After extend, the receiver must fold the outer points back. After ace or tr it is unchanged.

file_format: 1
