// The default model, as an expert would write it for a ride in steady room air.
//
// The equations are linear, and the two tissues meet only in the lungs, so each step of the
// trapezoid rule is solved by hand. All that does not depend on a state is vectorised outside the
// loops. Each compartment holds the ppm over room air that it would give the lungs, and both tissue
// partition coefficients are 1.
functions {
  // The curve x after a first-order lag, at the times `wanted`. It is linear between its own times.
  vector lagged(vector x, data vector time_s, data vector step_s, real response, vector wanted) {
    int n = rows(x), m = rows(wanted);
    vector[n - 1] slope = (x[2:] - x[:n - 1]) ./ step_s;
    vector[n - 1] steady = response * slope;  // how far it would fall behind on a long ramp
    vector[n - 1] kept = exp(step_s * (-1 / response));
    vector[n - 1] bend = steady - append_row(0, steady[:n - 2]);
    vector[n - 1] fading;
    fading[1] = bend[1];
    for (i in 2:n - 1) fading[i] = fma(kept[i - 1], fading[i - 1], bend[i]);

    vector[m] held = wanted;
    array[m] int at;
    int i = 1;
    for (j in 1:m) {
      if (held[j] < time_s[1]) held[j] = time_s[1];
      if (held[j] > time_s[n]) held[j] = time_s[n];
      while (held[j] > time_s[i + 1]) i += 1;
      at[j] = i;
    }
    vector[m] into = held - time_s[at];
    return fma(fading[at], exp(into * (-1 / response)), fma(slope[at], into - response, x[at]));
  }

  // A Kalman filter for slow and white noise, both relative, among missed breaths. `slow` is a
  // variance. After each reading the sound and the missed case are merged into one normal.
  real breaths_lpdf(data vector y, vector expected, data real room, data vector gap_s, real white,
                    real least, real slow, real time, real share) {
    int n = rows(y);
    vector[n] per = 1 ./ expected;
    vector[n] error = y .* per - 1;
    vector[n] scatter = fma(square(least) + 1e-6, per .* per, square(white) + 1e-6);
    vector[n] sharp = 2 ./ sqrt(scatter + slow);
    vector[n] a = (y - room) .* per .* sharp;
    vector[n] b = error .* sharp;
    vector[n] root_a = sqrt(fma(a, a, 2));
    vector[n] root_b = sqrt(fma(b, b, 2));
    vector[n] roots = root_a .* root_b;
    vector[n] missed = (sqrt(pi() / 2) * share / (1 - share)) * sharp .* (2 + roots - a .* b)
                       ./ (roots .* (root_a + root_b));
    vector[n] memory = exp(gap_s * (-1 / time));
    vector[n] kept = memory .* memory;
    vector[n] fresh = fma(-slow, kept, slow);

    vector[n] density;
    real centre = 0, spread = slow;
    for (i in 1:n) {
      real ahead = memory[i] * centre;
      real doubt = fma(kept[i], spread, fresh[i]);
      real precision = inv(doubt + scatter[i]);
      real surprise = error[i] - ahead;
      real pull = surprise * precision;
      real good = exp(-0.5 * (surprise * pull)) * sqrt(precision);
      density[i] = good + missed[i];
      real weight = good / density[i] * doubt;
      centre = fma(weight, pull, ahead);
      spread = fma(weight, square(pull) * (doubt - weight) - doubt * precision, doubt);
    }
    return sum(log(density .* per)) + n * log1m(share);
  }
}
data {
  int n, readings, knots, cosines;
  vector[n] time_s, ventilation, scatter, cardiac_output;
  vector[3] opening;  // those three, before the start
  matrix[n, knots] from_knots;
  vector[readings] reading_s, ppm, elapsed, reading_ventilation;
  vector[knots] knot_weights;
  matrix[knots, 4] effort;
  matrix[knots, cosines] basis, slopes;
  vector[cosines] frequencies;
  real load_slope, scatter_density, room, gut_flow, lambda_air, molar_volume;
  real scale_median, scale_sd, load_error_sd;  // the priors that depend on the cart
}
transformed data {
  vector[n - 1] step_s = time_s[2:] - time_s[:n - 1];
  vector[n - 1] rate = 120 ./ step_s;
  vector[readings] gap_s = append_row(0, reading_s[2:] - reading_s[:readings - 1]);
  vector[n] body = lambda_air * (cardiac_output - gut_flow);
  real body_before = lambda_air * (opening[3] - gut_flow);
  real gut = lambda_air * gut_flow;

  matrix[n - 1, knots] both_ends = from_knots[2:] + from_knots[:n - 1];
  int filled = size(csr_extract_v(both_ends));
  vector[filled] ends_w = csr_extract_w(both_ends);
  array[filled] int ends_v = csr_extract_v(both_ends);
  array[n] int ends_u = csr_extract_u(both_ends);

  vector[cosines] squares = square(frequencies);
  vector[cosines] log_damping = 0.5 * (log(4 / sqrt(3)) - log1p(1.44 * squares));
  vector[cosines] log_usual = log(0.15 * sqrt(7)) + log_damping - log1p(squares * 49 / 3);
  // The readings fix the first eight cosines or so, which are therefore centred.
  vector[cosines] order = linspaced_vector(cosines, 1, cosines) / 8;
  vector[cosines] centred = inv(1 + order ^ 4), shape_scale = inv_sqrt(1 + inv_square(order));
  // Effort, and its slope in time, as sums of the cosines.
  matrix[cosines, knots] projection = diag_post_multiply(basis', knot_weights);
  projection = (projection * basis) \ projection;
  matrix[cosines, 4] effort_cosines = projection * effort;
  matrix[cosines, 4] effort_slopes = projection * slopes * effort_cosines;

  real usual_ventilation = mean(reading_ventilation), usual_ppm = quantile(ppm, 0.25);
  real usual_exhaled = mean((ppm - room) .* reading_ventilation);
}
parameters {
  // These are the combinations that the readings fix. Offsets and multipliers bring each near unit
  // scale, which shortens the warm-up.
  real<offset=log(usual_exhaled), multiplier=0.01> level;  // uptake, with the gains and the zero
  real<offset=logit(0.2), multiplier=0.4> logit_mu;
  real rpt_folded;  // a half-normal's log has a long tail, and the whole normal has none
  real<offset=log(0.01)> log_k_met;
  real<offset=log(3.1), multiplier=0.15> log_v_alv;
  real<offset=log(15.22), multiplier=0.4> log_v_rpt;
  real<multiplier=0.5> log_v_gut;
  real<multiplier=0.06> log_scale;
  real<multiplier=0.03> log_calibration, log_drying, log_pressure;
  real<multiplier=0.05> log_before;
  real<multiplier=0.15> sensor_folded;
  real<multiplier=0.2> zero_error, zero_change;
  real<offset=8> lateness;  // of the line, the analyser and the lungs together
  real<offset=log(3), multiplier=0.6> log_response;
  real<offset=log(0.04), multiplier=0.04> log_noise;  // the three kinds together
  real<multiplier=0.6> log_floor_ratio, log_slow_ratio;
  real<offset=log(30), multiplier=0.7> log_noise_time;  // of what exceeds 10 s
  real<offset=-5> logit_missed;
  real<offset=log(0.15), multiplier=0.3> log_change;  // a larger wander fits if it is slower
  real<offset=log(7), multiplier=0.5> log_time;
  real<multiplier=0.1> apparent_effect;
  real<offset=20, multiplier=40> effort_lag;
  real<multiplier=load_error_sd> ventilation_load_error;
  vector<multiplier=shape_scale>[cosines] shape;  // of the wander and effort together
}
transformed parameters {
  real mu = inv_logit(logit_mu), k_pr_rpt = 0.005 * abs(rpt_folded), k_met = exp(log_k_met);
  real v_alv = exp(log_v_alv), v_rpt = exp(log_v_rpt), v_gut = exp(log_v_gut);
  real ventilation_scale = exp(log_scale), ventilation_before = exp(log_before);
  real calibration_scale = exp(log_calibration), drying_scale = exp(log_drying);
  real pressure_scale = exp(log_pressure);
  real per_umol = molar_volume * calibration_scale * drying_scale / pressure_scale;
  real uptake = exp(level - zero_error * usual_ventilation / usual_exhaled)
                * ventilation_scale / per_umol;
  real k_pr_gut = uptake / mu, sensor_share = abs(tanh(sensor_folded));
  real analyser_response = exp(log_response);
  real analyser_delay = lateness - analyser_response - 50 * (v_alv - 3.1) / usual_ventilation;
  real noise_time = 10 + exp(log_noise_time), missed_share = inv_logit(logit_missed);
  real noise_white = exp(log_noise) * inv_sqrt(1 + exp(2 * log_floor_ratio) / square(usual_ppm)
                                               + 10 * exp(2 * log_slow_ratio) / noise_time);
  real noise_floor = noise_white * exp(log_floor_ratio);
  real noise_correlated = noise_white * exp(log_slow_ratio);
  real production_time = exp(log_time);
  real production_change = exp(log_change + 0.7 * (log_time - log(7)));
  real effort_effect = apparent_effect + load_slope * ventilation_load_error;

  real gut_min = v_gut / gut_flow, bounded_lag = effort_lag / hypot(effort_lag, 80);
  vector[4] effects = apparent_effect * [1, bounded_lag, bounded_lag ^ 3, bounded_lag ^ 5]';
  vector[cosines] log_sd = log(production_change) + 0.5 * log_time + log_damping
                           - log1p(squares * (square(production_time) / 3));
  vector[cosines] weights = shape .* exp(log_sd + centred .* (log_usual - log_sd))
      - centred .* (effort_cosines * effects - effort_slopes * (gut_min * effects))
        ./ (1 + squares * square(gut_min));
  vector[cosines] production_shape = weights ./ exp(log_sd);
}
model {
  vector[knots] curve = exp(basis * weights + effort * effects)
                        .* (1 + slopes * (gut_min * weights));
  vector[knots] source = curve * (per_umol * uptake / dot_product(knot_weights, curve));
  vector[n - 1] taken = csr_matrix_times_vector(n - 1, knots, ends_w, ends_v, ends_u, source);

  real clearance = lambda_air * k_met;
  real made = per_umol * k_pr_rpt - clearance * room;
  vector[n] leaving = fma(ventilation_scale, ventilation,
                          fma(-ventilation_scale * sensor_share, scatter, body + gut));
  vector[n - 1] lungs = (v_alv * ventilation_scale) * rate;
  vector[n - 1] keeps_tissue = fma(lambda_air * v_rpt, rate, -body[:n - 1]) - clearance;
  vector[n - 1] keeps_wall = fma(lambda_air * v_gut, rate, -gut);
  vector[n - 1] per_tissue = 1 ./ (fma(lambda_air * v_rpt, rate, body[2:]) + clearance);
  vector[n - 1] per_wall = 1 ./ (keeps_wall + 2 * gut);
  vector[n - 1] to_tissue = body[2:] .* per_tissue;
  vector[n - 1] to_wall = gut * per_wall;
  // The lungs are quick, so their step has Hermite's end correction. Without it the delay would be
  // off by a seventh of its SD.
  vector[n - 1] first = leaving[:n - 1], last = leaving[2:];
  vector[n - 1] per_end = 1 ./ fma(3, lungs, last);
  vector[n - 1] start = fma(3, lungs, -first) .* per_end;
  vector[n - 1] store = lungs .* fma(0.5, first - last, 3 * lungs) .* per_end;
  vector[n - 1] keeps_lungs = store - start .* first;
  vector[n - 1] holds_lungs = fma(-gut, to_wall, fma(-body[2:], to_tissue, store + last));

  real escaping = body_before / (body_before + clearance), twice_made = 2 * made;
  real breathed = ventilation_scale * ventilation_before * (opening[1] - sensor_share * opening[2]);
  vector[n] air;
  air[1] = (source[1] + escaping * made) / (breathed + escaping * clearance);
  real tissue = escaping * (air[1] + made / body_before), wall = air[1] + source[1] / gut;
  for (i in 1:n - 1) {
    real own_tissue = fma(keeps_tissue[i], tissue, fma(body[i], air[i], twice_made));
    real own_wall = fma(keeps_wall[i], wall, fma(gut, air[i], taken[i]));
    real supply = fma(start[i], fma(body[i], tissue, gut * wall), keeps_lungs[i] * air[i]);
    air[i + 1] = fma(to_tissue[i], own_tissue, fma(to_wall[i], own_wall, supply)) / holds_lungs[i];
    tissue = fma(body[i + 1], air[i + 1], own_tissue) * per_tissue[i];
    wall = fma(gut, air[i + 1], own_wall) * per_wall[i];
  }
  vector[readings] expected = fma(zero_change, elapsed, room + zero_error)
      + lagged(air, time_s, step_s, analyser_response, reading_s - analyser_delay);
  real slow = square(noise_correlated) + sensor_share * scatter_density / (2 * noise_time);
  ppm ~ breaths(expected, room, gap_s, noise_white, noise_floor, slow, noise_time, missed_share);

  // The priors, on the scales that are sampled. A shift of one by others has a Jacobian of 1.
  target += normal_lupdf(log(k_pr_gut) | log(10), 2.5);
  target += 8 * log(mu) + 32 * log1m(mu);
  rpt_folded ~ std_normal();
  log_k_met ~ normal(log(0.01), 1);
  log_v_alv ~ normal(log(3.1), 0.45);
  log_v_rpt ~ normal(log(15.22), 0.4);
  log_v_gut ~ normal(0, 0.5);
  log_scale ~ normal(log(scale_median), scale_sd);
  log_calibration ~ normal(0, 0.03);
  log_drying ~ normal(log(1.025), 0.032);
  log_pressure ~ normal(log(1.03), 0.04);
  log_before ~ normal(0, 0.5);
  target += log1m(square(sensor_share));
  zero_error ~ normal(0, 0.2);
  zero_change ~ normal(0, 0.3);
  analyser_delay ~ normal(5, 8);
  log_response ~ normal(log(3), 0.8);
  target += std_normal_lupdf(log([noise_white / 0.03, noise_correlated / 0.03, noise_floor / 0.1]));
  target += normal_lupdf(noise_time | 30, 40) + log_noise_time;
  target += 1.5 * log(missed_share) + 40 * log1m(missed_share);
  target += normal_lupdf(log(production_change) | log(0.05), 1.2);
  log_time ~ normal(log(7), 0.8);
  effort_effect ~ normal(0, 0.25);
  effort_lag ~ normal(20, 40);
  ventilation_load_error ~ normal(0, load_error_sd);
  target += std_normal_lupdf(production_shape) - dot_product(centred, log_sd);
}
