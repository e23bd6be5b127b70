/* The dashboard's files. They are public, since they hold the sign-in page and nothing of the lab's. */
#pragma once

#include "api/http/message.h"

void dashboard_prepare(Api *api);

/* If the request is for one of the files, sets its route and drops its query, which is the page's own. */
bool dashboard_find(Request *request);
