/* The controllers that a definition may name. */
#include "engine/control/controller.h"

static const ControllerType *const types[] = {
    NULL,
};

const ControllerType *controller_type_at(size_t index)
{
    return types[index];
}
