// A cell's schedule made without the service: UEs take turns, with one layer and no pairing.
#pragma once

#include "ledger.h"

namespace dca::cell {

// The ledger has heard the report. Priorities, promises and slices count for nothing.
v1::SlotSchedule InTurn(const Ledger& ledger, const v1::SlotReport& report);

}  // namespace dca::cell
