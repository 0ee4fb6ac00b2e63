// What the gNBs really send, as the channel sees it, whichever scheduler has decided it.
#pragma once

#include <map>

#include "network.h"

class Air {
 public:
  Air(const Network& network, ns3::Time from);

  // These three are over the symbols that carry a PDSCH.
  double MeanPowerDbm() const;
  double PeakPowerDbm() const;
  double MeanLayers() const;  // on a PRB that is in use
  // Of first transmissions.
  double Bler() const { return double(first_failures_) / first_tries_; }

 private:
  struct Burst {
    double seconds = 0, watts = 0, layers = 0;  // the last, summed over its PRBs
    std::set<std::size_t> prbs;
  };

  void OnSignal(ns3::Ptr<ns3::SpectrumSignalParameters> signal);
  void OnFeedback(const ns3::DlHarqInfo& feedback);

  std::map<std::pair<std::uint16_t, ns3::Time>, Burst> bursts_;  // by cell and start
  std::uint64_t first_tries_ = 0, first_failures_ = 0;
};
