// Urban macro sectors at 3.5 GHz with moving UEs, and a core network with a server behind it.
#pragma once

#include <ns3/internet-module.h>
#include <ns3/nr-module.h>

#include "settings.h"

struct Network {
  ns3::Ptr<ns3::NrHelper> nr;
  ns3::Ptr<ns3::SpectrumChannel> channel;
  ns3::NetDeviceContainer gnbs, ues;
  ns3::Ipv4InterfaceContainer ue_addresses;
  ns3::Ptr<ns3::Node> server;
};

Network Build(const Settings& settings);
