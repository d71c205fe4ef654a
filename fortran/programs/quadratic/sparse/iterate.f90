!> The iterate of the proximal interior-point method (Schwan, Jiang, Kuhn and Jones 2023), and its
!> Newton equations. The proximal terms are centred on the iterate, and so only damp the step.
module thalweg_interior_iterate
    use thalweg_interior_kkt, only: kkt_system
    use thalweg_interior_model, only: interior_model
    use thalweg_kinds, only: dp
    use thalweg_vectors, only: dot, largest_magnitude
    implicit none
    private

    !> A point, or a step. v holds x and Ax, and y their multipliers. Each inequality has a slack
    !> s > 0 and a multiplier z > 0, which is its share of y.
    type, public :: primal_dual
        real(dp), allocatable :: v(:), y(:), s(:), z(:)
        !> The fractions of a step that take some s, and some z, to zero.
        real(dp) :: primal_room = 0, dual_room = 0
    contains
        procedure, non_overridable :: prepare => prepare_vectors
    end type primal_dual

    type, extends(primal_dual), public :: interior_iterate
        !> The gradient of the Lagrangian, and then the residuals of the equations.
        real(dp), allocatable :: residual(:)
        !> The sum of the magnitudes of the terms in each element of v.
        real(dp), allocatable :: terms(:)
        !> Each inequality's value less its slack; and 1/(s/z + delta), its weight in the system.
        real(dp), allocatable :: mismatch(:), weight(:)
        real(dp), allocatable :: over_s(:), over_z(:), pull(:)
        real(dp) :: value = 0, gap = 0, primal_error = 0, dual_error = 0
        !> The sizes of v and of the objective's gradient, and those that the data alone suggest.
        real(dp) :: primal_size = 0, dual_size = 0, primal_unit = 0, dual_unit = 0
        real(dp) :: multiplier_size = 0
        !> The weights of the proximal terms. The dual one is in proportion to a constraint's terms.
        real(dp) :: rho = 0, delta = 0
    contains
        procedure, non_overridable :: allocate_for, evaluate, set_system, find_step, advance
    end type interior_iterate

contains

    pure subroutine prepare_vectors(self, model, stat)
        class(primal_dual), intent(inout) :: self
        type(interior_model), intent(in) :: model
        integer, intent(out) :: stat

        allocate (self%v(model%n + model%m), self%y(model%n + model%m), self%s(size(model%at)), &
            self%z(size(model%at)), source=0.0_dp, stat=stat)
    end subroutine prepare_vectors

    pure subroutine allocate_for(self, model, stat)
        class(interior_iterate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        integer, intent(out) :: stat
        integer :: k

        k = size(model%at)
        call self%prepare(model, stat)
        if (stat == 0) allocate (self%residual(size(self%v)), self%terms(size(self%v)), &
            self%mismatch(k), &
            self%weight(k), self%over_s(k), self%over_z(k), self%pull(k), stat=stat)
    end subroutine allocate_for

    !> Complete v and y from x, z and the multipliers of the equations, and find the residuals.
    pure subroutine evaluate(self, model)
        class(interior_iterate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        real(dp) :: total, terms
        integer :: i, k, n

        n = model%n
        associate (v => self%v, y => self%y, residual => self%residual)
            do i = 1, model%m
                total = 0
                terms = 0
                !GCC$ novector
                do k = model%normals%start(i), model%normals%start(i + 1) - 1
                    total = total + model%normals%value(k)*v(model%normals%index(k))
                    terms = terms + abs(model%normals%value(k)*v(model%normals%index(k)))
                end do
                v(n + i) = total
                self%terms(n + i) = terms
            end do
            self%terms(:n) = abs(v(:n))
            y = merge(y, 0.0_dp, model%equation)
            do k = 1, size(model%at)
                i = model%at(k)
                y(i) = y(i) + model%sign(k)*self%z(k)
                self%mismatch(k) = model%sign(k)*(v(i) - model%limit(k)) - self%s(k)
            end do
            call model%hessian%transposed_product(v, residual)
            self%value = model%constant + dot(n, v, model%gradient) + dot(n, v, residual)/2
            self%dual_size = max(self%dual_unit, largest_magnitude(n, residual))
            residual(:n) = y(:n) - residual(:n) - model%gradient
            call model%normals%add_product(y(n + 1:), residual)
            residual(n + 1:) = merge(model%lower(n + 1:) - v(n + 1:), 0.0_dp, model%equation(n + &
                1:))
            self%primal_size = max(self%primal_unit, largest_magnitude(size(v), v))
            self%multiplier_size = max(self%dual_size, largest_magnitude(size(y), y))
            self%dual_error = largest_magnitude(n, residual)
            self%primal_error = max(largest_magnitude(model%m, residual(n + 1:)), &
                largest_magnitude(size(self%s), self%mismatch))
            self%gap = dot(size(self%s), self%s, self%z)
        end associate
    end subroutine evaluate

    !> The diagonal of the Newton system, once the slacks and their multipliers are eliminated.
    pure subroutine set_system(self, model, shift)
        class(interior_iterate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        real(dp), intent(out) :: shift(model%n + model%m)
        real(dp), parameter :: least_share = 1.0e-4_dp
        real(dp) :: least
        integer :: k, n

        n = model%n
        self%over_s(:) = 1/self%s
        self%over_z(:) = 1/self%z
        least = least_share*self%primal_size
        shift(:n) = self%rho
        shift(n + 1:) = merge(1/(self%delta*(least + self%terms(n + 1:))), 0.0_dp, &
            model%equation(n + 1:))
        do k = 1, size(model%at)
            self%weight(k) = 1/(self%s(k)*self%over_z(k) + &
                self%delta*(least + self%terms(model%at(k))))
            shift(model%at(k)) = shift(model%at(k)) + self%weight(k)
        end do
        shift(n + 1:) = -1/shift(n + 1:)
    end subroutine set_system

    !> The Newton step that removes the residuals, and changes each product s z by `change`.
    pure subroutine find_step(self, model, system, change, refined, step)
        class(interior_iterate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        real(dp), intent(in) :: change(size(model%at))
        logical, intent(in) :: refined
        type(primal_dual), intent(inout) :: step
        real(dp) :: fastest_s, fastest_z
        integer :: k, n

        n = model%n
        associate (side => system%side, shift => system%shift, solution => system%solution)
            side(:n) = self%residual(:n)
            side(n + 1:) = 0
            do k = 1, size(change)
                self%pull(k) = self%weight(k)*(change(k)*self%over_z(k) - self%mismatch(k))
                side(model%at(k)) = side(model%at(k)) + model%sign(k)*self%pull(k)
            end do
            side(n + 1:) = self%residual(n + 1:) - shift(n + 1:)*side(n + 1:)
            call system%solve(refined)
            step%v(:n) = solution(:n)
            step%v(n + 1:) = side(n + 1:) - shift(n + 1:)*solution(n + 1:)
            step%y(n + 1:) = -solution(n + 1:)
        end associate
        fastest_s = tiny(1.0_dp)
        fastest_z = tiny(1.0_dp)
        !GCC$ ivdep
        do k = 1, size(change)
            step%z(k) = self%pull(k) - self%weight(k)*model%sign(k)*step%v(model%at(k))
            step%s(k) = (change(k) - self%s(k)*step%z(k))*self%over_z(k)
            fastest_s = max(fastest_s, -step%s(k)*self%over_s(k))
            fastest_z = max(fastest_z, -step%z(k)*self%over_z(k))
        end do
        step%primal_room = 1/fastest_s
        step%dual_room = 1/fastest_z
    end subroutine find_step

    pure subroutine advance(self, model, step, primal, dual)
        class(interior_iterate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(primal_dual), intent(in) :: step
        real(dp), intent(in) :: primal, dual

        self%v(:model%n) = self%v(:model%n) + primal*step%v(:model%n)
        self%s(:) = self%s + primal*step%s
        self%y(model%n + 1:) = self%y(model%n + 1:) + dual*step%y(model%n + 1:)
        self%z(:) = self%z + dual*step%z
        call self%evaluate(model)
    end subroutine advance

end module thalweg_interior_iterate
