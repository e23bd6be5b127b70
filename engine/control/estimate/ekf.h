/* An extended Kalman filter with one integrating disturbance for each measured output, which is what control
 * without offset takes (Pannocchia and Rawlings, "Disturbance Models for Offset-Free Model-Predictive
 * Control"). It tunes itself from the scales and from the sensors' noise and quanta.
 *
 * It runs at the moment that the quickest sensor shows; slower ones get a chain of past outputs as states. */
#pragma once

#include "engine/control/history.h"
#include "engine/control/scales.h"

enum { EKF_MOST_DELAY_STATES = 400 };

typedef struct Ekf Ekf;

/* Adds the disturbances to `model`, a copy of the controller's, as parameters in its rates and outputs. */
Ekf *ekf_new(const Scales *scales, const History *history, double speed, Model *model,
             ControllerSetup *setup);

void ekf_reset(Ekf *ekf);

/* Carries the covariance one sample on, along the model at `estimate`. Call before the estimate moves. */
void ekf_predict(Ekf *ekf, const Point *estimate);

/* Corrects the estimate's states and disturbances by the latest readings. False if it is no longer finite. */
bool ekf_correct(Ekf *ekf, Point *estimate);

/* Zeroes the disturbances and forgets the covariance. */
void ekf_restart(Ekf *ekf, Point *estimate);

void ekf_expose(const Ekf *ekf, const Point *estimate, double *exposed);
