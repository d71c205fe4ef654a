!> The solution on a guess at the active set, exact to rounding if the guess is right (Stellato,
!> Banjac, Goulart, Bemporad and Boyd 2020). Proximal steps find the one nearest to the point given,
!> so neither a singular Hessian nor dependent constraints matter.
module thalweg_interior_polish
    use thalweg_interior_kkt, only: kkt_system
    use thalweg_interior_model, only: interior_model
    use thalweg_interior_optimality, only: candidate
    use thalweg_kinds, only: dp, eps
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: decoupled
    implicit none
    private
    public :: polish

contains

    !> `sides` is -1 where v is at its lower limit, 1 at its upper, and otherwise 0. `rho` and
    !> `delta` are the proximal weights, and the sizes are those of x and of y.
    subroutine polish(model, system, sides, rho, delta, primal_size, dual_size, point, options, &
        outcome)
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        integer, intent(in) :: sides(:)
        real(dp), intent(in) :: rho, delta, primal_size, dual_size
        type(candidate), intent(inout) :: point
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        integer :: n

        n = model%n
        associate (x => point%x, y => point%y, shift => system%shift, side => system%side, &
            weights => system%weights, solution => system%solution)
            shift(:n) = merge(rho, decoupled, sides(:n) == 0)
            shift(n + 1:) = -merge(decoupled, delta, sides(n + 1:) == 0)
            call system%factorize(options, outcome)
            if (.not. outcome%running()) return
            side = merge(model%lower, model%upper, sides < 0)
            solution(:n) = merge(x, side(:n), sides(:n) == 0)
            solution(n + 1:) = merge(0.0_dp, -y(n + 1:), sides(n + 1:) == 0)
            side(:n) = -model%gradient
            side(n + 1:) = merge(0.0_dp, side(n + 1:), sides(n + 1:) == 0)
            weights(:n) = merge(1/(16*eps*dual_size), 0.0_dp, sides(:n) == 0)
            weights(n + 1:) = merge(0.0_dp, 1/(16*eps*primal_size), sides(n + 1:) == 0)
            shift = 0
            call system%factor%refine(system%matrix, shift, side, weights, solution, system%error)

            x = merge(solution(:n), merge(model%lower(:n), model%upper(:n), sides(:n) < 0), &
                sides(:n) == 0)
            call system%matrix%symmetric_residual(shift, solution, side, y)
            y(n + 1:) = solution(n + 1:)
            y = merge(-y, 0.0_dp, sides*y > 0 .or. model%equation)
        end associate
    end subroutine polish

end module thalweg_interior_polish
