!> The arguments of the simplex entry, as the solver takes them.
module thalweg_simplex_arguments
    use thalweg_linear_types, only: linear_program, simplex_options
    use thalweg_link, only: python_link
    implicit none
    private
    public :: take_options, take_vectors

contains

    subroutine take_options(link, options)
        type(python_link), intent(in) :: link
        type(simplex_options), intent(inout) :: options

        call link%get("method", options%method)
        call link%get("presolve", options%presolve)
        call link%get("primal_tolerance", options%primal_tolerance)
        call link%get("dual_tolerance", options%dual_tolerance)
        call link%get("relative_tolerance", options%relative_tolerance)
        call link%get("absolute_tolerance", options%absolute_tolerance)
        call link%get("time_limit", options%time_limit)
        call link%get("show_iterates", options%show_iterates)
        call link%get("show_progress", options%show_progress)
        call link%get("candidates", options%candidates)
        call link%get("refactor_interval", options%refactor_interval)
        call link%get("check_interval", options%check_interval)
        call link%get("pivot_threshold", options%pivot_threshold)
        call link%get("row_scale", options%row_scale)
        call link%get("column_scale", options%column_scale)
        call link%get("cost_scale", options%cost_scale)
        call link%get("basis", options%basis)
    end subroutine take_options

    subroutine take_vectors(link, problem)
        type(python_link), intent(in) :: link
        type(linear_program), intent(inout) :: problem

        call link%get("cost", problem%cost)
        call link%get("lower", problem%lower)
        call link%get("upper", problem%upper)
        call link%get("row_lower", problem%row_lower)
        call link%get("row_upper", problem%row_upper)
        call link%get("constant", problem%constant)
        call link%get("maximize", problem%maximize)
    end subroutine take_vectors

end module thalweg_simplex_arguments
