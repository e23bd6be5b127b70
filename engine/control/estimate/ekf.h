/* An extended Kalman filter of states and parameters. With one integrating disturbance for each measured
 * output, control from its estimates has no offset (Pannocchia and Rawlings, "Disturbance Models for
 * Offset-Free Model-Predictive Control").
 *
 * It runs at the moment that the quickest sensor shows; slower ones get a chain of past outputs as states. */
#pragma once

#include "engine/control/estimate/tuning.h"
#include "engine/control/estimator.h"

/* Its options are FilterOptions. */
extern const EstimatorType ekf_estimator;

/* Refuses sensors whose delays differ by more than it takes. */
void ekf_check_delays(Place place, const ControlProblem *problem);
