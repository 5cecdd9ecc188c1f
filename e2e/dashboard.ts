// The type of a dashboard's JSON. Grafana's own lets any panel have any options, so this one ties
// them to the panel's type.

import type * as schema from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as series from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

/** `T` with the values of its string enums in their place. */
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

/** The package has no type for Prometheus queries. These are the fields that the dashboard uses. */
interface Query extends schema.DataQuery {
  expr: string;
  format?: "table";
  instant?: boolean;
  legendFormat?: string;
}

interface Panel<Type, Options, Custom> extends Omit<schema.Panel, "type" | "options" | "fieldConfig" | "targets"> {
  type: Type & string;
  options: Options;
  targets: Query[];
  fieldConfig: Omit<schema.FieldConfigSource, "defaults"> & {
    defaults: Omit<schema.FieldConfig, "custom"> & { custom?: Custom };
  };
}

export type Dashboard = Json<
  Omit<schema.Dashboard, "panels"> & {
    panels: Array<
      | schema.RowPanel
      | Panel<"stat", stat.Options, never>
      | Panel<"table", table.Options, table.FieldConfig>
      | Panel<"timeseries", series.Options, series.FieldConfig>
    >;
  }
>;
