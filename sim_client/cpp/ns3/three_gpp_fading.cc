#include "three_gpp_fading.h"

#include <ns3/channel-condition-model.h>
#include <ns3/object-factory.h>
#include <ns3/uinteger.h>
#include <ns3/uniform-planar-array.h>

#include <cmath>

using namespace ns3;

Ptr<ThreeGppChannelModel> UrbanMacro(double carrier_hz) {
  const auto model = CreateObject<ThreeGppChannelModel>();
  model->SetFrequency(carrier_hz);
  model->SetScenario("UMa");
  model->SetChannelConditionModel(CreateObject<ThreeGppUmaChannelConditionModel>());
  return model;
}

Ptr<PhasedArrayModel> Panel(int antennas) {
  const int rows = antennas % 2 ? 1 : 2;
  return CreateObjectWithAttributes<UniformPlanarArray>(
      "NumRows", UintegerValue(rows), "NumColumns", UintegerValue(antennas / rows));
}

ThreeGppFading::ThreeGppFading(Ptr<ThreeGppChannelModel> model, Ptr<MobilityModel> mast,
                               Ptr<PhasedArrayModel> panel, Ptr<MobilityModel> user)
    : user_(user) {
  const auto matrix = model->GetChannel(mast, user, panel, Panel(1));
  const auto params = model->GetParams(mast, user);
  const auto& by_antenna = matrix->m_channel[0];
  const double per_m = model->GetFrequency() / 299792458;
  double power = 0;
  for (std::size_t n = 0; n < by_antenna[0].size(); ++n) {
    const double azimuth = params->m_angle[MatrixBasedChannelModel::AOA_INDEX].at(n) * M_PI / 180;
    const double zenith = params->m_angle[MatrixBasedChannelModel::ZOA_INDEX].at(n) * M_PI / 180;
    const double level = per_m * std::sin(zenith);
    const Vector cycles_per_m(level * std::cos(azimuth), level * std::sin(azimuth), 0);
    Cluster cluster{{}, params->m_delay.at(n), cycles_per_m};
    for (const auto& by_cluster : by_antenna) {
      cluster.gains.push_back(by_cluster[n]);
      power += std::norm(by_cluster[n]) / by_antenna.size();
    }
    clusters_.push_back(cluster);
  }
  for (Cluster& cluster : clusters_) {
    for (std::complex<double>& gain : cluster.gains) gain /= std::sqrt(power);
  }
}

Row ThreeGppFading::At(double offset_hz) const {
  const Vector place = user_->GetPosition();
  Row row(clusters_[0].gains.size());
  for (const auto& [gains, delay_s, cycles_per_m] : clusters_) {
    const double cycles = cycles_per_m.x * place.x + cycles_per_m.y * place.y - offset_hz * delay_s;
    const auto turn = std::polar(1.0, 2 * M_PI * cycles);
    for (std::size_t m = 0; m < row.size(); ++m) row[m] += turn * gains[m];
  }
  return row;
}
