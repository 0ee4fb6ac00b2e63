// The stack's devices and channel model, as far as the bridge reads them.
#pragma once

#include <ns3/nr-gnb-mac.h>
#include <ns3/nr-gnb-phy.h>
#include <ns3/nr-mac-scheduler.h>
#include <ns3/nr-ue-phy.h>

#include <vector>

#include "core/srs.h"

namespace dca::lena {

// They are borrowed: the gNB owns the scheduler, and so the bridge.
struct Gnb {
  ns3::NrGnbPhy* phy;
  ns3::NrGnbMac* mac;
};

Gnb GnbOf(const ns3::NrMacScheduler& scheduler);

// Null until the UE has learnt its RNTI.
ns3::Ptr<ns3::NrUePhy> FindUe(const ns3::NrGnbPhy& gnb, std::uint16_t rnti);

// Whether the channel model has a matrix between the ports, as 3GPP's has.
bool HasMatrices(const ns3::NrPhy& phy);

// 1 without such a model.
std::uint32_t Ports(const ns3::NrPhy& phy);

// As set for its CSI reports.
std::uint32_t RankLimit(const ns3::NrUePhy& ue);

// Whether the gNB's ports have the same pattern towards both.
bool ShareBeam(const ns3::NrGnbPhy& gnb, const ns3::NrUePhy& a, const ns3::NrUePhy& b);

// At this instant. Only an SRS may be made of it.
Uplink UplinkOf(ns3::NrGnbPhy& gnb, const ns3::NrUePhy& ue);

}  // namespace dca::lena
