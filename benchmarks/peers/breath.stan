// The paper's model with log-scale AR(1) noise. Both tissue partition coefficients are 1.
functions {
  // The row that opens the interval holding t.
  int row_before(real t, array[] real minutes) {
    int low = 1;
    int high = size(minutes);
    while (high - low > 1) {
      int middle = (low + high) %/% 2;
      if (minutes[middle] <= t) low = middle; else high = middle;
    }
    return low;
  }

  // p is uptake, k_pr_rpt, k_met, v_alv, v_rpt and v_gut.
  vector rates(real t, vector c, vector p, data array[] real minutes, data array[] vector inputs,
               data real gut, data real air) {
    int i = row_before(t, minutes);
    real late = (t - minutes[i]) / (minutes[i + 1] - minutes[i]);
    vector[3] u = inputs[i] + late * (inputs[i + 1] - inputs[i]);
    real from_rpt = (u[2] - gut) * (c[2] - air * c[1]);
    real from_gut = gut * (c[3] - air * c[1]);
    return [(u[1] * (u[3] - c[1]) + from_rpt + from_gut) / p[4],
            (p[2] - p[3] * c[2] - from_rpt) / p[5],
            (p[1] - from_gut) / p[6]]';
  }

  vector alveolar(vector p, data array[] real minutes, data array[] vector inputs,
                  data vector opening, data real gut, data real air, data real tolerance) {
    real body = opening[2] - gut;
    real escaping = body / (body + p[3]);
    real first = (opening[1] * opening[3] + p[1] + escaping * p[2])
                 / (opening[1] + escaping * p[3] * air);
    vector[3] start = [first, escaping * (air * first + p[2] / body), air * first + p[1] / gut]';
    array[size(minutes) - 1] vector[3] c = ode_rk45_tol(rates, start, minutes[1], minutes[2:],
        tolerance, tolerance, 100000, p, minutes, inputs, gut, air);
    return append_row(first, to_vector(c[:, 1]));
  }
}
data {
  int rows;
  int readings;
  array[rows] real minutes;
  array[rows] vector[3] inputs;
  vector[3] opening;
  array[readings] int at;
  vector[readings] ppm;
  vector[readings - 1] gaps_s;
  real gut_flow;
  real lambda_air;
  real molar_volume;
  real tolerance;
  int<lower=0, upper=1> keep_curve;
}
transformed data {
  vector[readings] log_reading = log(ppm / molar_volume);
}
parameters {
  real<lower=0, upper=1> mu;
  real<lower=0> uptake, k_pr_rpt, k_met, v_alv, v_rpt, v_gut, noise_correlated, noise_time;
}
model {
  vector[readings] error = log_reading - log(alveolar(
      [uptake, k_pr_rpt, k_met, v_alv, v_rpt, v_gut]',
      minutes, inputs, opening, gut_flow, lambda_air, tolerance)[at]);
  vector[readings - 1] memory = exp(-gaps_s / noise_time);

  mu ~ beta(8, 32);
  uptake ~ lognormal(log(40 * mu), 1.5);
  k_pr_rpt ~ normal(0, 0.1);
  k_met ~ lognormal(log(0.01), 1);
  v_alv ~ lognormal(log(4.1), 0.3);
  v_rpt ~ lognormal(log(15.22), 0.4);
  v_gut ~ lognormal(0, 0.5);
  noise_correlated ~ normal(0, 0.2);
  noise_time ~ lognormal(log(15), 1);
  error[1] ~ normal(0, noise_correlated);
  error[2:] ~ normal(memory .* error[:readings - 1], noise_correlated * sqrt(1 - square(memory)));
}
generated quantities {
  vector[keep_curve * readings] curve;
  if (keep_curve) {
    curve = molar_volume * alveolar([uptake, k_pr_rpt, k_met, v_alv, v_rpt, v_gut]',
        minutes, inputs, opening, gut_flow, lambda_air, tolerance)[at];
  }
}
