title: Activated Sludge Model No. 1
description: >
  Removal of carbon, nitrification and denitrification, after Henze, Grady, Gujer, Marais and Matsuo (1987),
  IAWPRC Scientific and Technical Report No. 1. The values are those of the IWA benchmark plant BSM1, for 15 °C.
  Aeration is not part of it: add a reaction such as {equation: -> SO, rate: kla * (8 - SO)}.
species:
  - SI     # soluble inert matter, as COD
  - SS     # readily biodegradable substrate, as COD
  - XI     # particulate inert matter, as COD
  - XS     # slowly biodegradable substrate, as COD
  - XBH    # heterotrophic biomass, as COD
  - XBA    # autotrophic biomass, as COD
  - XP     # inert products of decay, as COD
  - SO     # dissolved oxygen
  - SNO    # nitrate and nitrite, as N
  - SNH    # ammonium and ammonia, as N
  - SND    # soluble organic nitrogen
  - XND    # particulate organic nitrogen
  - SALK   # alkalinity, with mol in place of g: in mol/m^3 if the others are in g/m^3
parameters:
  muH: 4 1/d            # highest growth rate of heterotrophs
  KS: 10 g/m^3          # their half-saturation for substrate,
  KOH: 0.2 g/m^3        # for oxygen
  KNO: 0.5 g/m^3        # and for nitrate
  bH: 0.3 1/d           # their rate of decay
  etag: 0.8             # their anoxic growth over their aerobic growth
  muA: 0.5 1/d          # highest growth rate of autotrophs
  KNH: 1 g/m^3          # their half-saturation for ammonium
  KOA: 0.4 g/m^3        # and for oxygen
  bA: 0.05 1/d          # their rate of decay
  ka: 0.05 m^3/(g*d)    # ammonification
  kh: 3 1/d             # highest rate of hydrolysis
  KX: 0.1               # its half-saturation, in XS over XBH
  etah: 0.8             # anoxic over aerobic hydrolysis
  YH: 0.67              # yield of heterotrophs
  YA: 0.24              # yield of autotrophs
  fP: 0.08              # share of decayed biomass that is inert
  iXB: 0.08             # nitrogen in biomass
  iXP: 0.06             # nitrogen in the products of decay
terms:
  with_oxygen: SO / (KOH + SO)
  with_nitrate: KOH / (KOH + SO) * SNO / (KNO + SNO)
  heterotrophic_growth: muH * SS / (KS + SS) * XBH
  # The 1e-30 keeps a tank of clean water from dividing zero by zero.
  specific_hydrolysis: kh * XBH / (KX * XBH + XS + 1e-30) * (with_oxygen + etah * with_nitrate)
reactions:
  # Aerobic growth of heterotrophs
  - stoichiometry: {SS: -1 / YH, SO: -(1 - YH) / YH, SNH: -iXB, SALK: -iXB / 14, XBH: 1}
    rate: heterotrophic_growth * with_oxygen
  # Anoxic growth of heterotrophs. A gram of nitrate nitrogen stands for 2.86 g of oxygen.
  - stoichiometry:
      SS: -1 / YH
      SNO: -(1 - YH) / (2.86 * YH)
      SNH: -iXB
      SALK: (1 - YH) / (14 * 2.86 * YH) - iXB / 14
      XBH: 1
    rate: heterotrophic_growth * etag * with_nitrate
  # Growth of autotrophs. Turning a gram of ammonium nitrogen into nitrate takes 4.57 g of oxygen.
  - stoichiometry: {SNH: -iXB - 1 / YA, SO: -(4.57 - YA) / YA, SALK: -iXB / 14 - 1 / (7 * YA), XBA: 1, SNO: 1 / YA}
    rate: muA * SNH / (KNH + SNH) * SO / (KOA + SO) * XBA
  # Decay
  - {stoichiometry: {XBH: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}, rate: bH * XBH}
  - {stoichiometry: {XBA: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}, rate: bA * XBA}
  # Ammonification
  - {stoichiometry: {SND: -1, SNH: 1, SALK: 1 / 14}, rate: ka * SND * XBH}
  # Hydrolysis
  - {equation: XS -> SS, rate: specific_hydrolysis * XS}
  - {equation: XND -> SND, rate: specific_hydrolysis * XND}
