// A download to every UE and calls to some, counted as their applications receive them.
#pragma once

#include <vector>

#include "network.h"

class Traffic {
 public:
  // It counts from `from` to `until`, and the simulation must last until `end()`.
  Traffic(const Settings& settings, const Network& network, ns3::Time from, ns3::Time until);

  ns3::Time end() const { return until_ + (call_packets_ ? budget_ : ns3::Time(0)); }
  std::vector<double> DownloadsMbps() const;
  // The share of the calls' packets that arrived within their 5QI's budget.
  double InBudget() const { return double(timely_packets_) / call_packets_; }

 private:
  void StartDownload(const Settings& settings, const Network& network, std::uint32_t ue);
  void StartCall(const Settings& settings, const Network& network, std::uint32_t ue);
  bool Counts(ns3::Time time) const { return from_ <= time && time < until_; }

  const ns3::Time from_, until_;
  ns3::Time budget_;
  std::vector<std::uint64_t> download_bytes_;
  std::uint64_t call_packets_ = 0, timely_packets_ = 0;
};
