// The model of breath.stan as an expert would write it. The equations are linear, and the two
// tissues meet only in the lungs, so each step of the trapezoid rule is solved by hand.
// Both tissue partition coefficients are 1.
data {
  int rows;
  int readings;
  vector[rows] minutes;
  array[rows] vector[3] inputs;
  vector[3] opening;
  array[readings] int at;
  vector[readings] ppm;
  vector[readings - 1] gaps_s;
  real gut_flow;
  real lambda_air;
  real molar_volume;
}
transformed data {
  vector[readings] log_reading = log(ppm / molar_volume);
  vector[rows - 1] rate = 2 ./ (minutes[2:] - minutes[:rows - 1]);
  vector[rows] body = to_vector(inputs[:, 2]) - gut_flow;
  vector[rows] leaving = to_vector(inputs[:, 1]) + lambda_air * to_vector(inputs[:, 2]);
  vector[rows] inhaled = to_vector(inputs[:, 1]) .* to_vector(inputs[:, 3]);
  vector[rows] to_body = lambda_air * body;
  real to_gut = lambda_air * gut_flow;
}
parameters {
  real<lower=0, upper=1> mu;
  real<lower=0> uptake, k_pr_rpt, k_met, v_alv, v_rpt, v_gut, noise_correlated, noise_time;
}
model {
  // All that does not depend on the state is vectorised, outside the loop.
  vector[rows - 1] lungs = v_alv * rate;
  vector[rows - 1] tissue = v_rpt * rate;
  vector[rows - 1] wall = v_gut * rate;
  vector[rows - 1] per_tissue = inv(tissue + body[2:] + k_met);
  vector[rows - 1] per_wall = inv(wall + gut_flow);
  vector[rows - 1] keeps_lungs = lungs - leaving[:rows - 1];
  vector[rows - 1] keeps_tissue = tissue - body[:rows - 1] - k_met;
  vector[rows - 1] keeps_wall = wall - gut_flow;
  vector[rows - 1] per_lungs = inv(lungs + leaving[2:] - body[2:] .* to_body[2:] .* per_tissue
                                   - gut_flow * to_gut * per_wall);
  real made = 2 * k_pr_rpt;
  real taken = 2 * uptake;

  real escaping = (opening[2] - gut_flow) / (opening[2] - gut_flow + k_met);
  vector[rows] air;
  air[1] = (opening[1] * opening[3] + uptake + escaping * k_pr_rpt)
           / (opening[1] + escaping * k_met * lambda_air);
  real rpt = escaping * (lambda_air * air[1] + k_pr_rpt / (opening[2] - gut_flow));
  real gut = lambda_air * air[1] + uptake / gut_flow;
  for (i in 1:rows - 1) {
    real new_rpt = fma(keeps_tissue[i], rpt, fma(to_body[i], air[i], made)) * per_tissue[i];
    real new_gut = fma(keeps_wall[i], gut, fma(to_gut, air[i], taken)) * per_wall[i];
    real supply = fma(body[i], rpt, fma(body[i + 1], new_rpt, inhaled[i] + inhaled[i + 1]));
    air[i + 1] = fma(keeps_lungs[i], air[i], fma(gut_flow, gut + new_gut, supply)) * per_lungs[i];
    rpt = fma(to_body[i + 1] * air[i + 1], per_tissue[i], new_rpt);
    gut = fma(to_gut * air[i + 1], per_wall[i], new_gut);
  }
  vector[readings] error = log_reading - log(air[at]);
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
