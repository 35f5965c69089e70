# yaml-language-server: $schema=implicitflow.schema.json
# Blood pulses through a narrowed artery, with a flow rate from a table. How high does the wall's shear stress get?
# The waveform is made up, and the wall is rigid. The flow starts from rest, so read the second beat. SI units.

parameters:
  beat: 0.8   # s, the span of the table

tables:
  pulse: {file: stenosis-pulse.csv, periodic: true}   # its heading says mL/min, which is read into m^3/s

mesh: {file: ../meshes/stenosis.msh, scale: 1e-3}   # drawn in millimetres: 3 mm wide, and 1.8 mm at the throat
geometry: axisymmetric

fluid:   # values commonly taken for whole blood
  law: carreau
  viscosity: 0.056        # Pa s, at rest
  viscosity_inf: 0.00345  # Pa s
  time_constant: 3.313    # s
  index: 0.3568
  density: 1060           # kg/m^3

boundaries:
  - {at: axis, type: axis}
  # The blood enters with the profile that it has in a long artery at each moment of the beat.
  - {at: inlet, type: developed, flow_rate: pulse(t)*tanh(t/0.05)}   # m^3/s
  - {at: outlet, type: pressure, value: 0}
  - {at: [wall, stenosis], type: no-slip}

time: {end: 2*beat, step: 0.01}   # one step for each row of the table
solver: {tolerance: 1e-6}

monitors:
  flow_rate: {flow_rate: outlet}                              # m^3/s
  pressure_drop: {mean: p, over: inlet}                       # Pa
  peak_wall_stress: {max: wall_shear_stress, over: stenosis}  # Pa
  backward_speed: {max: -ux}                                  # m/s, in the eddy behind the throat
  inlet_profile: {line: ux, from: [-9e-3, 0], to: [-9e-3, 1.5e-3]}
