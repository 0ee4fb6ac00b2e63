#include <map>

#include "dca/cell_client.h"

namespace dca {

std::optional<v1::Flow> FiveQiFlow(int five_qi, double core_delay_ms) {
  static const std::map<int, int> kDelayBudgetsMs = {
      // GBR
      {1, 100}, {2, 150}, {3, 50}, {4, 300}, {65, 75}, {66, 100}, {67, 100},
      {71, 150}, {72, 300}, {73, 300}, {74, 500}, {75, 50}, {76, 500},
      // Non-GBR
      {5, 100}, {6, 300}, {7, 100}, {8, 300}, {9, 300}, {10, 1100}, {69, 60}, {70, 200},
      {79, 50}, {80, 10},
      // Delay-critical GBR
      {82, 10}, {83, 10}, {84, 30}, {85, 5}, {86, 5}, {87, 5}, {88, 10}, {89, 15}, {90, 20}};
  const auto found = kDelayBudgetsMs.find(five_qi);
  if (found == kDelayBudgetsMs.end()) return {};
  v1::Flow flow;
  flow.set_delay_budget_ms(found->second - core_delay_ms);
  return flow;
}

}  // namespace dca
